package oauth

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"

	"realmgate/oauth/clients"
	"realmgate/rbac"
	"realmgate/rbac/routes"
)

const pathConfirmLogout = PathLogout + "/confirm"

// logout is RP-Initiated Logout. Any site can send a browser here, so the person
// is asked first unless the request shows an ID token of this very session.
func (p *Provider) logout(ctx context.Context, v *routes.Visit) error {
	params := browserParams(v.Request)
	req, err := p.readLogout(ctx, params)
	if e, ok := errors.AsType[*Error](err); ok {
		p.noteRefusal(ctx, cmp.Or(req.hint.Audience, params.Get("client_id")), params, e)
		return routes.WithNextStep(e.problem(), PathLogout, "Sign out")
	} else if err != nil {
		return err
	}
	if ctx, err = p.router.Identify(v.Context); err != nil {
		return err
	}
	person := rbac.From(ctx)
	switch {
	case person == nil && v.Request.Method == http.MethodPost:
		// A post from another site comes without the cookie, which a GET will bring.
		return v.Redirect(withQuery(PathLogout, params), "")
	case person == nil:
	case req.hint.Subject != person.UserID || req.hint.SessionID != person.CredentialID:
		v.AllowFormRedirects()
		return v.Render("oauth/logout", withQuery(pathConfirmLogout, req.rest))
	case person.ProviderID != "" || p.Login.External.AfterLogout(ctx, "", PathLogout) != PathLogout: // the latter for SAML apps
		return p.signOutAndReturn(ctx, v, req.rest)
	default:
		if err := p.Login.Logout(ctx); err != nil {
			return err
		}
	}
	switch {
	case req.next == "":
		return v.Render("oauth/signed_out", nil)
	case person == nil && unvetted(req.client, req.next):
		return offerLink(v, "You are signed out", "", req.next)
	}
	return v.Redirect(req.next, "")
}

func (p *Provider) confirmLogout(ctx context.Context, v *routes.Visit) error {
	return p.signOutAndReturn(ctx, v, v.Request.URL.Query())
}

// signOutAndReturn comes back to logout, by way of the upstream provider that
// signed the person in. logout then goes on only if the session is gone.
func (p *Provider) signOutAndReturn(ctx context.Context, v *routes.Visit, params url.Values) error {
	next := withQuery(PathLogout, params)
	if person := rbac.From(ctx); person != nil {
		next = p.Login.External.AfterLogout(ctx, person.ProviderID, next)
		if err := p.Login.Logout(ctx); err != nil {
			return err
		}
	}
	return v.Redirect(next, "")
}

// logoutRequest is a request to the logout endpoint that has been checked.
type logoutRequest struct {
	// hint is zero without an id_token_hint.
	hint idClaims
	// client and next are set if the browser is to return to an app.
	client *clients.Client
	next   string
	// rest is the request once its hint has served. An ID token can be too large to
	// carry through an upstream provider's logout.
	rest url.Values
}

func (p *Provider) readLogout(ctx context.Context, params url.Values) (req logoutRequest, err error) {
	if err := refuseRepeats(params); err != nil {
		return req, err
	}
	if token := params.Get("id_token_hint"); token != "" {
		if req.hint, err = p.readHint(ctx, token); err != nil {
			return req, err
		}
	}
	clientID, uri := cmp.Or(params.Get("client_id"), req.hint.Audience), params.Get("post_logout_redirect_uri")
	if req.hint.Audience != "" && req.hint.Audience != clientID {
		return req, invalidRequest("The id_token_hint was issued to another client than client_id.")
	}
	// An address without a client can't be checked. The person still wants to sign out, and is not sent there.
	if uri == "" || clientID == "" {
		return req, nil
	}
	switch req.client, err = p.Clients.Lookup(ctx, clientID); {
	case err != nil:
		return req, err
	case req.client == nil:
		return req, invalidRequest("A post_logout_redirect_uri needs the id_token_hint or client_id of a registered client.")
	case !req.client.AllowsLogoutRedirect(uri):
		return req, errLogoutURI
	}
	req.next, req.rest = uri, url.Values{"client_id": {clientID}, "post_logout_redirect_uri": {uri}}
	if state := params.Get("state"); state != "" {
		req.next = withQuery(uri, url.Values{"state": {state}})
		req.rest.Set("state", state)
	}
	return req, nil
}
