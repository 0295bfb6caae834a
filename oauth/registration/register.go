package registration

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/gin-gonic/gin"
	"gorm.io/gorm"

	"realmgate/internal/problem"
	"realmgate/oauth"
	"realmgate/oauth/clients"
	"realmgate/rbac/routes"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	endpointPath     = "/connect/register"
	maxMetadataBytes = 16 << 10
	// abandonedAfter is how long a client that nobody has allowed keeps its place
	// in a full realm.
	abandonedAfter = 24 * time.Hour
)

var (
	errInitialToken = oauth.Refuse("invalid_token", "Send a valid initial access token as Authorization: Bearer.").WithStatus(http.StatusUnauthorized)
	errFull         = oauth.Refuse("access_denied", "This realm takes no more self-registered clients. Ask its admin.").WithStatus(http.StatusForbidden)
)

func (s *Service) mountEndpoint(r *routes.Router) {
	for _, method := range []string{http.MethodPost, http.MethodOptions} {
		r.Raw(routes.On(method, endpointPath, "oauth.register", routes.Protocol()), func(c *gin.Context) error {
			policy, err := s.Policy(c.Request.Context())
			if err == nil && policy.Mode == Off {
				r.NotFound(c)
				return nil
			}
			// No cookie counts here, so a script on any origin may call.
			c.Header("Access-Control-Allow-Origin", "*")
			if err == nil {
				err = s.serve(c, policy)
			}
			if errors.Is(err, errInitialToken) {
				c.Header("WWW-Authenticate", `Bearer error="invalid_token"`)
			}
			if err != nil {
				oauth.WriteError(c, err)
			}
			return nil
		})
	}
}

func (s *Service) serve(c *gin.Context, policy Policy) error {
	if c.Request.Method == http.MethodOptions {
		c.Header("Access-Control-Allow-Methods", http.MethodPost)
		c.Header("Access-Control-Allow-Headers", "Authorization, *")
		c.Status(http.StatusNoContent)
		return nil
	}
	ctx := c.Request.Context()
	if err := s.allowance.Take(ctx); err != nil {
		return err
	}
	scheme, initialToken, _ := strings.Cut(c.GetHeader("Authorization"), " ")
	if policy.Mode == ByToken && !strings.EqualFold(scheme, "Bearer") {
		return errInitialToken
	}
	var m metadata
	body, err := io.ReadAll(http.MaxBytesReader(c.Writer, c.Request.Body, maxMetadataBytes))
	if err != nil || json.Unmarshal(body, &m) != nil {
		return badMetadata("Send the metadata as one JSON object of at most 16 KiB, with the types that RFC 7591 gives.")
	}
	created, err := s.register(ctx, strings.TrimSpace(initialToken), &m)
	if err == nil {
		oauth.WriteJSON(c, http.StatusCreated, m.answer(created))
	}
	return err
}

func (s *Service) register(ctx context.Context, initialToken string, m *metadata) (created clients.WithSecret, err error) {
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		policy, err := s.lockPolicy(ctx)
		if err != nil {
			return err
		}
		if policy.Mode != Open {
			if err := spend(ctx, initialToken); err != nil {
				return err
			}
		}
		config, err := s.configOf(ctx, m, policy)
		if err != nil {
			return err
		}
		if err := s.makeRoom(ctx, policy, false); err != nil {
			return err
		}
		created, err = s.clients.CreateFrom(ctx, config, clients.Provenance{Dynamic: true})
		return inRegistrationTerms(err)
	})
	return created, err
}

// lockPolicy reads past the cache, or a client could slip in with what was just withdrawn.
func (s *Service) lockPolicy(ctx context.Context) (Policy, error) {
	if err := tenancy.Lock(ctx); err != nil {
		return Policy{}, err
	}
	tenancy.Changed(ctx)
	return s.Policy(ctx)
}

func (s *Service) configOf(ctx context.Context, m *metadata, policy Policy) (clients.Config, error) {
	catalog, err := s.resources.Catalog(ctx)
	if err != nil {
		return clients.Config{}, err
	}
	return m.config(policy, catalog)
}

// makeRoom keeps strangers from filling an open realm for good: the oldest client
// that nobody has allowed or edited gives way.
func (s *Service) makeRoom(ctx context.Context, policy Policy, forDocument bool) error {
	var count int64
	if err := registered(ctx).Count(&count).Error; err != nil || count < int64(policy.MaxClients) {
		return err
	}
	if (policy.Mode != Open && !forDocument) || count > int64(policy.MaxClients) {
		return errFull
	}
	candidates := unclaimed(ctx)
	if policy.Mode != Open { // the others came by invitation
		candidates = candidates.Where(hasDocument)
	}
	var abandoned []string
	err := candidates.Where("created_at < ?", tenancy.Now(ctx).Add(-abandonedAfter)).
		Order("created_at").Limit(1).Pluck("client_id", &abandoned).Error
	if err != nil {
		return err
	}
	if len(abandoned) == 0 {
		return errFull
	}
	return s.clients.Delete(audit.WithActor(ctx, audit.Actor{Type: audit.Service}), abandoned[0])
}

func registered(ctx context.Context) *gorm.DB {
	return tenancy.DB(ctx).Table("clients").Where("is_dynamic")
}

// unclaimed selects the clients that nobody has allowed or edited.
func unclaimed(ctx context.Context) *gorm.DB {
	return registered(ctx).Where("updated_at = created_at AND client_id NOT IN (SELECT client_id FROM consents)")
}

func inRegistrationTerms(err error) error {
	p, ok := errors.AsType[*problem.Error](err)
	if !ok || p.Status != http.StatusBadRequest {
		return err
	}
	if len(p.Fields) > 0 && strings.HasPrefix(p.Fields[0].Name, "RedirectUris") {
		return oauth.Refuse("invalid_redirect_uri", "%s", p.Detail)
	}
	return badMetadata("%s", p.Detail)
}
