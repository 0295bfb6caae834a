package scim

import (
	"cmp"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/gin-gonic/gin"

	"realmgate/internal/problem"
	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/internal/connlog"
	"realmgate/realms/scim/internal/resource"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	basePath  = "/scim/v2"
	mediaType = "application/scim+json; charset=utf-8"

	// A group's whole list of members can come in one request.
	maxGroupBody = 16 << 20
	groupTimeout = 2 * time.Minute
)

// call is one request of a directory.
type call struct {
	*gin.Context
	*directory
	hash string
	// event is the call's line in the log, and logged is set once that is written.
	event  connlog.ConnectionEvent
	logged bool
}

type handler func(context.Context, *call) error

func (s *Service) mountProtocol(r *routes.Router) {
	add := func(route routes.Route, handle handler) { r.Raw(route, serve(route, handle)) }
	on := func(method, path, name string) routes.Route {
		return routes.On(method, basePath+path, "scim."+name, routes.Protocol()).SelfAudited()
	}
	long := func(route routes.Route) routes.Route { return route.Long(maxGroupBody, groupTimeout) }

	add(on(http.MethodGet, "/Users", "list_users"), s.listUsers)
	add(on(http.MethodPost, "/Users/.search", "search_users").ReadOnly(), s.listUsers)
	add(on(http.MethodPost, "/Users", "create_user"), s.createUser)
	add(on(http.MethodGet, "/Users/{id}", "read_user"), s.readUser)
	add(on(http.MethodPut, "/Users/{id}", "replace_user"), s.changeUser)
	add(on(http.MethodPatch, "/Users/{id}", "patch_user"), s.changeUser)
	add(on(http.MethodDelete, "/Users/{id}", "delete_user"), s.deleteUser)

	add(on(http.MethodGet, "/Groups", "list_groups"), listGroups)
	add(on(http.MethodPost, "/Groups/.search", "search_groups").ReadOnly(), listGroups)
	add(long(on(http.MethodPost, "/Groups", "create_group")), s.createGroup)
	add(on(http.MethodGet, "/Groups/{id}", "read_group"), readGroup)
	add(long(on(http.MethodPut, "/Groups/{id}", "replace_group")), s.changeGroup)
	add(long(on(http.MethodPatch, "/Groups/{id}", "patch_group")), s.changeGroup)
	add(on(http.MethodDelete, "/Groups/{id}", "delete_group"), s.deleteGroup)

	add(on(http.MethodGet, "/ServiceProviderConfig", "read_config"), showConfig)
	add(on(http.MethodGet, "/ResourceTypes", "list_types"), showTypes)
	add(on(http.MethodGet, "/ResourceTypes/{id}", "read_type"), showTypes)
	add(on(http.MethodGet, "/Schemas", "list_schemas"), showSchemas)
	add(on(http.MethodGet, "/Schemas/{id}", "read_schema"), showSchemas)
}

// serve authenticates before it reads a body, answers failures in SCIM's format, and logs the call.
func serve(route routes.Route, handle handler) func(*gin.Context) error {
	summary := route.Method + " " + strings.TrimPrefix(route.Path, basePath)
	return func(g *gin.Context) error {
		ctx := g.Request.Context()
		c := &call{Context: g, event: connlog.ConnectionEvent{Kind: connlog.SCIM, Summary: summary}}
		err := c.identify(ctx)
		if err == nil {
			ctx = audit.WithActor(ctx, audit.Actor{Type: audit.Service, Subject: c.owner(), Name: c.Settings.Name, Issuer: tenancy.Issuer(ctx)})
			err = handle(ctx, c)
		}
		if err != nil {
			c.fail(ctx, route, err)
		}
		return nil
	}
}

func (c *call) identify(ctx context.Context) (err error) {
	scheme, token, _ := strings.Cut(c.GetHeader("Authorization"), " ")
	if token = strings.TrimSpace(token); !strings.EqualFold(scheme, "Bearer") || !strings.HasPrefix(token, tokenPrefix) {
		return errToken
	}
	if c.hash, err = hashToken(ctx, token); err != nil {
		return err
	}
	return c.authenticate(ctx)
}

// authenticate reads the directory anew, with the ceiling of the token that was sent.
func (c *call) authenticate(ctx context.Context) error {
	var found []*directory
	if err := tenancy.DB(ctx).Where("token_hash = ? OR former_hash = ?", c.hash, c.hash).Find(&found).Error; err != nil {
		return err
	}
	if c.directory = nil; len(found) == 0 {
		return errToken
	}
	if c.directory = found[0]; c.TokenHash != c.hash {
		if c.Ceiling = c.FormerCeiling; !c.formerWorks(ctx) {
			return errRotated
		}
	}
	if c.Settings.State != on && c.Settings.State != pending {
		return errOff
	}
	return nil
}

// write runs a change under the realm's lock, if the token still counts then, and logs it in the same transaction.
func (s *Service) write(ctx context.Context, c *call, change func(context.Context, *rbac.Policy) error) error {
	// The policy is cached only outside a transaction. Without this, each call after a change to a group would read all groups.
	if _, err := s.config.RBAC.Policy(ctx); err != nil {
		return err
	}
	err := tenancy.Tx(ctx, func(ctx context.Context) error {
		policy, err := s.config.RBAC.Locked(ctx)
		if err := cmp.Or(err, c.authenticate(ctx)); err != nil {
			return err
		}
		if c.Settings.State == pending {
			return errPending
		}
		if err := change(ctx, policy); err != nil {
			return err
		}
		return connlog.Add(ctx, c.ID, c.event)
	})
	c.logged = err == nil
	return err
}

func (c *call) body() ([]byte, error) {
	body, err := io.ReadAll(c.Request.Body)
	if err != nil {
		return nil, web.BodyError(err)
	}
	return body, nil
}

// operations reads the body of a POST, a PUT or a PATCH.
func (c *call) operations(t *resource.Type) ([]resource.Operation, error) {
	body, err := c.body()
	switch {
	case err != nil:
		return nil, err
	case c.Request.Method == http.MethodPatch:
		return t.ParsePatch(body)
	}
	return t.Parse(body)
}

func (c *call) selection(t *resource.Type) resource.Selection {
	return t.Select(c.QueryArray("attributes"), c.QueryArray("excludedAttributes"))
}

// answer ends a call that worked. A nil body gives 204. The log is only shown, so a failure to write it changes nothing.
func (c *call) answer(ctx context.Context, status int, body json.RawMessage) error {
	if !c.logged {
		_ = connlog.Add(ctx, c.ID, c.event)
	}
	if body == nil {
		c.Status(http.StatusNoContent)
		c.Writer.WriteHeaderNow()
	} else {
		c.Data(status, mediaType, body)
	}
	return nil
}

func location(ctx context.Context, t *resource.Type, id string) string {
	return BaseURL(ctx) + t.Endpoint + "/" + id
}

// stamp adds what every resource has.
func stamp(ctx context.Context, t *resource.Type, r resource.Resource, id string, created, modified time.Time) {
	r.Set("id", id)
	r["meta"] = []resource.Entry{{
		"resourceType": t.Name, "location": location(ctx, t, id),
		"created": created.UTC().Format(time.RFC3339Nano), "lastModified": modified.UTC().Format(time.RFC3339Nano),
	}}
}

func required(name string) error {
	return problem.Invalid(resource.InvalidValue, "%s is required.", name)
}
