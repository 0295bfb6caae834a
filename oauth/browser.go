package oauth

import (
	"context"
	"errors"
	"html/template"
	"net/http"
	"net/url"
	"strings"

	"realmgate/oauth/clients"
	"realmgate/rbac/routes"
)

// inPageTerms shows a protocol error on a page. It is for requests whose sender
// can't be trusted with a redirect.
func inPageTerms(handle routes.Handler) routes.Handler {
	return func(ctx context.Context, v *routes.Visit) error {
		err := handle(ctx, v)
		if e, ok := errors.AsType[*Error](err); ok {
			return e.problem()
		}
		return err
	}
}

// browserParams returns the parameters of an endpoint that takes GET and POST.
func browserParams(r *http.Request) url.Values {
	if r.Method == http.MethodPost {
		return r.PostForm
	}
	return r.URL.Query()
}

// unvetted reports whether an address can lead to a website that nobody but its owner
// has approved. Redirecting there unasked would make us an open redirector (RFC 9700).
// An app's own scheme can open a website too; only http is held to loopback.
func unvetted(client *clients.Client, address string) bool {
	return client.IsDynamic && !strings.HasPrefix(strings.ToLower(address), "http:")
}

// offerLink stands in for a redirect to an unvetted address.
func offerLink(v *routes.Visit, title, detail, address string) error {
	link := template.URL(address) //nolint:gosec // it is registered, and clients.CheckRedirectURI refuses the schemes that run script
	return v.Render("oauth/leave", struct {
		Title, Detail, Destination string
		Address                    template.URL
	}{title, detail, destination(address), link})
}

// destination names where an address leads, for a person who must judge it.
func destination(address string) string {
	u, err := url.Parse(address)
	switch {
	case err != nil:
		return address
	case u.Scheme == "http" || u.Scheme == "https":
		return u.Host
	}
	return u.Scheme + ":"
}
