package oauth

import (
	"cmp"
	"context"
	"net/http"
	"net/url"

	"realmgate/rbac"
	"realmgate/rbac/routes"
)

const pathConfirmLogout = PathLogout + "/confirm"

// logout is RP-Initiated Logout. Any site can send a browser here, so the person
// is asked first unless the request shows an ID token of this very session.
func (p *Provider) logout(ctx context.Context, v *routes.Visit) error {
	params := browserParams(v.Request)
	hint, next, err := p.readLogout(ctx, params)
	if err != nil {
		return err
	}
	if ctx, err = p.router.Identify(v.Context); err != nil {
		return err
	}
	switch person := rbac.From(ctx); {
	case person == nil && v.Request.Method == http.MethodPost:
		// A post from another site comes without the cookie, which a GET will bring.
		return v.Redirect(withQuery(PathLogout, params), "")
	case person == nil:
	case hint.Subject != person.UserID || hint.SessionID != person.CredentialID:
		v.AllowFormRedirects()
		return v.Render("oauth/logout", withQuery(pathConfirmLogout, params))
	default:
		if err := p.SignOut(ctx); err != nil {
			return err
		}
	}
	if next != "" {
		return v.Redirect(next, "")
	}
	return v.Render("oauth/signed_out", nil)
}

// confirmLogout returns to logout, which goes on only if the session is gone.
func (p *Provider) confirmLogout(ctx context.Context, v *routes.Visit) error {
	if rbac.From(ctx) != nil {
		if err := p.SignOut(ctx); err != nil {
			return err
		}
	}
	return v.Redirect(withQuery(PathLogout, v.Request.URL.Query()), "")
}

// readLogout returns the request's hint, and where the browser goes afterwards if anywhere.
func (p *Provider) readLogout(ctx context.Context, params url.Values) (hint idClaims, next string, err error) {
	if err := refuseRepeats(params); err != nil {
		return hint, "", err
	}
	if token := params.Get("id_token_hint"); token != "" {
		if hint, err = p.readHint(ctx, token); err != nil {
			return hint, "", err
		}
	}
	clientID, uri := cmp.Or(params.Get("client_id"), hint.Audience), params.Get("post_logout_redirect_uri")
	if hint.Audience != "" && hint.Audience != clientID {
		return hint, "", invalidRequest("The id_token_hint was issued to another client than client_id.")
	}
	if uri == "" {
		return hint, "", nil
	}
	client, err := p.Clients.Lookup(ctx, clientID)
	switch {
	case err != nil:
		return hint, "", err
	case client == nil:
		return hint, "", invalidRequest("A post_logout_redirect_uri needs the id_token_hint or client_id of a registered client.")
	case !client.AllowsLogoutRedirect(uri):
		return hint, "", invalidRequest("The post_logout_redirect_uri is not one that is registered for this app. It must match exactly.")
	}
	if state := params.Get("state"); state != "" {
		uri = withQuery(uri, url.Values{"state": {state}})
	}
	return hint, uri, nil
}
