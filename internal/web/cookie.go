package web

import (
	"net/http"
	"time"
)

// Cookie returns the value of one of our cookies, or "". A name that arrives
// twice counts as absent: over plain http, a sibling host can plant the second.
func (r *Request) Cookie(name string) string {
	if found := r.incoming.CookiesNamed(r.cookieName(name)); len(found) == 1 {
		return found[0].Value
	}
	return ""
}

// SetCookie sets a host-only, HttpOnly, SameSite=Lax cookie. It is Secure and
// has the __Host- prefix exactly when the public scheme is https.
func (r *Request) SetCookie(name, value string, lifetime time.Duration) {
	cookie := http.Cookie{ //nolint:gosec // Secure follows the public scheme
		Name: r.cookieName(name), Value: value, Path: "/", MaxAge: int(lifetime / time.Second),
		HttpOnly: true, Secure: r.https, SameSite: http.SameSiteLaxMode,
	}
	r.outgoing.Add("Set-Cookie", cookie.String())
}

// ClearCookie removes a cookie from the browser.
func (r *Request) ClearCookie(name string) { r.SetCookie(name, "", -time.Second) }

func (r *Request) cookieName(name string) string {
	if r.https {
		return "__Host-" + name
	}
	return name
}
