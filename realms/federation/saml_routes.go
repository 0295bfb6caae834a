package federation

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/gin-gonic/gin"

	"realmgate/internal/problem"
	"realmgate/internal/secret"
	"realmgate/rbac/routes"
	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/federation/internal/saml"
	"realmgate/realms/limits"
	"realmgate/tenancy"
)

// responseCookie carries a checked response from the post to the callback. Only the
// browser that posted it can go on, and only if it also holds the request.
func responseCookie(p *record) sealedCookie[saml.Response] {
	return sealedCookie[saml.Response]{"realmgate_saml_" + p.ID, time.Minute}
}

func (s *Service) mountSAML(r *routes.Router) {
	metadata := routes.Get("/providers/{slug}/metadata", "provider.saml_metadata", routes.Protocol())
	r.Raw(metadata.Doc("Get this realm's metadata as a SAML service provider"), func(c *gin.Context) error {
		_, sp, err := s.openSAML(c.Request.Context(), c.Param("slug"))
		if err != nil {
			return err
		}
		document, err := sp.OurMetadata()
		if err == nil {
			c.Data(http.StatusOK, "application/samlmetadata+xml", document)
		}
		return err
	})
	r.Page(routes.Post("/providers/{slug}/acs", loginAction, routes.Protocol()).ReadOnly().SelfAudited().SecretURL(),
		s.samlPage(s.consumeResponse))
	r.Page(routes.Get("/providers/{slug}/slo", "security.logout", routes.Anyone()).SelfAudited().SecretURL(), s.samlPage(s.singleLogout))
	r.Page(routes.Post("/providers/{slug}/slo", "security.logout", routes.Protocol()).ReadOnly().SelfAudited().SecretURL(),
		s.samlPage(s.singleLogout))
}

// openSAML also finds a provider that is off, so that it can be set up and tested.
func (s *Service) openSAML(ctx context.Context, ref string) (*record, saml.Connector, error) {
	p, err := s.find(ctx, ref)
	if err != nil {
		return nil, saml.Connector{}, err
	}
	sp, err := samlProtocol{s}.connector(ctx, p.testing()) // whether this is a test shows only at the callback
	return p, sp, err
}

// samlPage counts and audits refused messages as the callback does.
func (s *Service) samlPage(handle func(context.Context, *routes.Visit, *record, saml.Connector) error) routes.Handler {
	return func(ctx context.Context, v *routes.Visit) error {
		p, sp, err := s.openSAML(ctx, v.Param("slug"))
		if err != nil {
			return err
		}
		if err = s.Limits.Check(ctx, limits.ByAddress(ctx, limits.UpstreamCallbacks)); err == nil {
			if err = handle(ctx, v, p, sp); err == nil {
				return nil
			}
			err = logAttempt(ctx, p, connector.Identity{}, s.noteRefusedAnswer(ctx, p, err))
		}
		return showFailure(v, p, authRequest{}, err)
	}
}

func (s *Service) consumeResponse(ctx context.Context, v *routes.Visit, p *record, sp saml.Connector) error {
	response, err := sp.Receive(ctx, v.Request.PostForm)
	if errors.Is(err, saml.ErrUnsolicited) {
		return v.Redirect(p.path("login"), "")
	}
	if err != nil {
		return err
	}
	if err := spendMessage(ctx, p, response.ID); err != nil {
		return err
	}
	response.ID = ""
	return v.Finish(carryResponse(ctx, p, response), p.path("callback")+"?"+url.Values{"state": {response.State}}.Encode(), "")
}

// carryResponse makes room in the cookie if it has to. The values that no mapping names
// go first. If that is not enough, the lists count as unknown.
func carryResponse(ctx context.Context, p *record, response saml.Response) error {
	tooLong := func(err error) bool { return problem.HasCode(err, "Request.TooLong") }
	err := responseCookie(p).set(ctx, response)
	if who := &response.Identity; tooLong(err) {
		who.Roles.List = slices.DeleteFunc(slices.Clone(who.Roles.List), func(value string) bool {
			return !slices.ContainsFunc(p.roles, func(mapping providerRole) bool { return mapping.Value == value })
		})
		who.Groups.List = slices.DeleteFunc(slices.Clone(who.Groups.List), func(value string) bool {
			return !slices.ContainsFunc(p.groups, func(mapping providerGroup) bool { return mapping.Value == value })
		})
		if err = responseCookie(p).set(ctx, response); tooLong(err) {
			who.Roles, who.Groups = connector.Values{Unknown: true}, connector.Values{Unknown: true}
			err = responseCookie(p).set(ctx, response)
		}
	}
	return err
}

// spendMessage accepts a signed message once, on any node.
func spendMessage(ctx context.Context, p *record, id string) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		spent := tenancy.DB(ctx).Exec("INSERT INTO spent_ids (id, expires_at) VALUES (?, ?) ON CONFLICT (id) DO NOTHING",
			"saml:"+secret.Hash(p.ID+" "+id), tenancy.Now(ctx).Add(saml.ReplayWindow))
		if spent.Error == nil && spent.RowsAffected == 0 {
			return connector.Fail(connector.Replayed, nil)
		}
		return spent.Error
	})
}
