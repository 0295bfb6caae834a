package oauth

import (
	"context"
	"net/url"
	"strings"

	"realmgate/oauth/consents"
	"realmgate/rbac"
	"realmgate/tenancy"
)

// responseMode returns the mode to answer in, which is query if the one asked for can't work.
func (a *authorization) responseMode() string {
	mode := a.params.Get("response_mode")
	if mode == modeFragment || (mode == modeFormPost && (strings.HasPrefix(a.redirectURI, "https:") || strings.HasPrefix(a.redirectURI, "http:"))) {
		return mode
	}
	return modeQuery
}

// complete adds the state, and the issuer that every answer names (RFC 9207).
func (a *authorization) complete(ctx context.Context, answer url.Values) url.Values {
	answer.Set("iss", tenancy.Issuer(ctx))
	if state := a.params.Get("state"); state != "" {
		answer.Set("state", state)
	}
	return answer
}

// respondError sends an error to the client. To a client that registered itself it
// redirects only a person who has answered its consent page; others get a link.
func (at *authorizeVisit) respondError(ctx context.Context, e *Error) error {
	answer := url.Values{"error": {e.Code}, "error_description": {e.Description}}
	known := at.decided || !unvetted(at.client, at.redirectURI)
	if person := rbac.From(ctx); !known && person != nil {
		known, _ = consents.Covers(ctx, person.UserID, at.client.ClientID, nil, nil) // on an error, the person gets the link
	}
	if !known {
		return offerLink(at.visit, "The app's request can't be answered", e.Description, withQuery(at.redirectURI, at.complete(ctx, answer)))
	}
	return at.respond(ctx, answer)
}

// respond sends the browser to the client.
func (at *authorizeVisit) respond(ctx context.Context, answer url.Values) error {
	answer = at.complete(ctx, answer)
	switch at.responseMode() {
	case modeFormPost:
		at.visit.AllowFormRedirects()
		at.visit.Header("Referrer-Policy", "strict-origin") // or the post's Origin would be null
		return at.visit.Render("oauth/form_post", struct {
			App, Action string
			Fields      url.Values
		}{at.client.Name, at.redirectURI, answer})
	case modeFragment:
		return at.visit.Redirect(at.redirectURI+"#"+encodeQuery(answer), "")
	}
	return at.visit.Redirect(withQuery(at.redirectURI, answer), "")
}
