package clients

import (
	"errors"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

const maxURILength = 2048

// browserSchemes mean something to the browser itself, so no app can own them.
var browserSchemes = []string{
	"about", "blob", "data", "file", "filesystem", "ftp", "intent", "jar", "javascript", "mailto", "urn", "vbscript", "view-source", "ws", "wss",
}

// CheckRedirectURI says why an address can't be registered for redirects.
func CheckRedirectURI(raw string) error {
	u, err := url.Parse(raw)
	switch {
	case len(raw) > maxURILength:
		return errors.New("it is longer than 2,048 characters")
	case strings.Contains(raw, "*"):
		return errors.New("wildcards are not allowed, so list each address")
	case strings.ContainsFunc(raw, func(r rune) bool { return r <= ' ' || r > '~' || r == '\\' }):
		return errors.New("spaces, backslashes and characters outside ASCII must be percent-encoded")
	case err != nil || u.Scheme == "":
		return errors.New("it must be a full address, such as https://app.example.com/callback")
	case strings.Contains(raw, "#"):
		return errors.New("it can't have a fragment (#)")
	case u.User != nil:
		return errors.New("it can't hold a user name or password")
	case slices.Contains(browserSchemes, u.Scheme):
		return errors.New("the scheme " + u.Scheme + ": can't be used")
	case u.Opaque != "" || (isWeb(u) && u.Hostname() == ""):
		return errors.New("it must start like https://app.example.com or com.example.app:/")
	case u.Scheme == "http" && !isLoopback(u.Hostname()) && !strings.HasSuffix(u.Hostname(), ".localhost"):
		return errors.New("http is only for localhost and loopback addresses, so use https")
	}
	return nil
}

func checkOrigin(raw string) error {
	if err := CheckRedirectURI(raw); err != nil {
		return err
	}
	if origin := originOf(raw); origin != raw {
		return errors.New("an origin is a scheme and a host in lower case, with no path, such as https://app.example.com")
	}
	return nil
}

// AllowsRedirect reports whether an authorization response may go to uri.
func (c *Config) AllowsRedirect(uri string) bool { return c.matches(c.RedirectURIs, uri) }

// AllowsLogoutRedirect reports whether the browser may go to uri after a logout.
func (c *Config) AllowsLogoutRedirect(uri string) bool {
	return c.matches(c.PostLogoutRedirectURIs, uri)
}

// AllowsOrigin reports whether scripts on an origin may read the client's responses.
func (c *Config) AllowsOrigin(origin string) bool { return c.matches(c.origins(), origin) }

func (c *Config) origins() []string {
	origins := slices.Clone(c.WebOrigins)
	for _, uri := range c.RedirectURIs {
		if origin := originOf(uri); origin != "" && c.IsPublic() {
			origins = append(origins, origin)
		}
	}
	return origins
}

// matches compares text, never parsed forms. A native app can't know which port
// will be free, so a public client's loopback address matches on any (RFC 8252).
func (c *Config) matches(registered []string, uri string) bool {
	if slices.Contains(registered, uri) {
		return true
	}
	portless := withoutLoopbackPort(uri)
	return c.IsPublic() && portless != "" && slices.ContainsFunc(registered, func(r string) bool { return withoutLoopbackPort(r) == portless })
}

// withoutLoopbackPort returns "" for anything but an http address on loopback.
func withoutLoopbackPort(raw string) string {
	u, err := url.Parse(raw)
	if err != nil || !isLoopback(u.Hostname()) || u.User != nil {
		return ""
	}
	rest, ok := strings.CutPrefix(raw, "http://"+u.Host)
	if !ok {
		return ""
	}
	return "http://" + strings.TrimSuffix(u.Host, ":"+u.Port()) + rest
}

// originOf returns the Origin header that a page at an address sends, or "".
func originOf(raw string) string {
	u, err := url.Parse(raw)
	if err != nil || !isWeb(u) {
		return ""
	}
	defaultPort := ":443"
	if u.Scheme == "http" {
		defaultPort = ":80"
	}
	return u.Scheme + "://" + strings.TrimSuffix(strings.ToLower(u.Host), defaultPort)
}

func isWeb(u *url.URL) bool { return u.Scheme == "http" || u.Scheme == "https" }

func isLoopback(host string) bool {
	addr, err := netip.ParseAddr(host)
	return host == "localhost" || (err == nil && addr.IsLoopback() && addr.Zone() == "")
}

// Spelled returns the entry of a list that an address stands for: itself, or else one that
// differs only in a final slash, a default port or the case of its scheme and host. It
// returns "" if there is none. A redirect URI is never matched this way.
func Spelled(list []string, address string) string {
	if slices.Contains(list, address) {
		return address
	}
	plain := plainForm(address)
	if i := slices.IndexFunc(list, func(entry string) bool { return plain != "" && plainForm(entry) == plain }); i >= 0 {
		return list[i]
	}
	return ""
}

// plainForm returns "" for anything but a web address without a user name or a fragment.
func plainForm(address string) string {
	u, err := url.Parse(address)
	if err != nil || !isWeb(u) || u.User != nil || strings.Contains(address, "#") {
		return ""
	}
	return originOf(address) + strings.TrimSuffix(u.EscapedPath(), "/") + "?" + u.RawQuery
}
