package apps

import (
	"context"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"realmgate/internal/outbound"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/tenancy"
)

const (
	maxURLLength  = 2048
	lookupTimeout = 2 * time.Second
)

var errLongURL = badURL("The URL can have at most %d characters, once it is percent-encoded.", maxURLLength)

// Resolver finds the addresses of a name. *net.Resolver is one.
type Resolver interface {
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// address is an app's URL as a browser reads it.
type address struct {
	url  *url.URL // with the host in its canonical spelling, and no default port
	host outbound.Host
	port int
}

func parseAddress(raw string) (address, error) {
	raw = strings.TrimSpace(raw)
	u, err := url.Parse(raw)
	switch {
	case len(raw) > maxURLLength:
		return address{}, errLongURL
	case err != nil || !text.Storable(raw) || strings.ContainsFunc(raw, func(r rune) bool { return r == '\\' || unicode.IsSpace(r) || unicode.In(r, unicode.C) }):
		return address{}, badURL("The URL is malformed. Write it like https://app.example.com.")
	case u.Scheme != "https" && u.Scheme != "http":
		return address{}, badURL("The URL must start with https://.")
	case u.User != nil:
		return address{}, badURL("The URL can't hold a user name or password.")
	case strings.Contains(raw, "#"):
		return address{}, badURL("The URL can't have a fragment (#).")
	case u.Query().Has("code") || u.Query().Has("app_id"):
		return address{}, badURL("The URL can't have the parameters code and app_id. A launch adds them.")
	}
	a := address{url: u, port: map[string]int{"https": 443, "http": 80}[u.Scheme]}
	if a.host, err = outbound.ParseHost(u.Hostname()); err != nil {
		return address{}, badURL("The URL is not valid: %v.", err)
	}
	typedPort := u.Port()
	if u.Host = a.host.String(); a.host.Addr.Is6() {
		u.Host = "[" + u.Host + "]"
	}
	if typedPort != "" {
		port, err := strconv.ParseUint(typedPort, 10, 16)
		if err != nil || port == 0 {
			return address{}, badURL("The URL's port must be between 1 and 65535.")
		}
		if int(port) != a.port {
			a.port, u.Host = int(port), u.Host+":"+strconv.FormatUint(port, 10)
		}
	}
	// This is the form that is stored, and read again at each launch.
	if len(u.String()) > maxURLLength {
		return address{}, errLongURL
	}
	return a, nil
}

// withCode returns the address of a launch. The parameters are appended as text,
// so that the app's own query stays byte for byte.
func (a address) withCode(code, appID string) string {
	u := *a.url
	if u.RawQuery != "" {
		u.RawQuery += "&"
	}
	u.RawQuery += "code=" + url.QueryEscape(code) + "&app_id=" + url.QueryEscape(appID)
	return u.String()
}

// originOf returns the origin of a stored URL, as browsers send it.
func originOf(stored string) string {
	u, err := url.Parse(stored)
	if err != nil {
		return ""
	}
	return u.Scheme + "://" + u.Host
}

// checkAddress rewrites the spec's URL with its canonical host, so that a reviewer
// sees where it leads, and refuses it if an app can't be there.
func (s *Service) checkAddress(ctx context.Context, spec *Spec) error {
	a, err := parseAddress(spec.URL)
	if err != nil {
		return err
	}
	spec.URL = a.url.String()
	if err := s.refuseOwnHost(ctx, a); err != nil || s.isDevelopmentHost(a) {
		return err
	}
	if a.url.Scheme != "https" {
		return badURL("The URL must start with https://.")
	}
	for _, addr := range s.addressesOf(ctx, a.host) {
		switch class := outbound.Classify(addr); {
		case class == outbound.Public, class == outbound.Private && spec.Type == Internal:
		case class == outbound.Private:
			return badURL("%s is on a private network. Only an internal app can be there.", a.host)
		default:
			return badURL("%s leads to an address that is %s, where no app can be.", a.host, class)
		}
	}
	return nil
}

func (s *Service) isDevelopmentHost(a address) bool {
	_, fixed := a.host.FixedAddr()
	return !s.Store.Settings.Production && a.url.Scheme == "http" && fixed && a.host.Name != ""
}

// refuseOwnHost keeps an app from sharing a host, and so cookies, with its realm.
// Another realm's host is taken like any other, since a refusal would show that it
// exists. In development every local app is on localhost, so only our port is refused there.
func (s *Service) refuseOwnHost(ctx context.Context, a address) error {
	own := slices.Contains(tenancy.Current(ctx).Domains, a.host.String())
	if s.isDevelopmentHost(a) {
		own = a.port == s.Store.Settings.Public.Port || (own && a.host.Name != "localhost")
	}
	if own {
		return badURL("%s belongs to this sign-in service. Give the app's own address.", a.url.Host)
	}
	return nil
}

// addressesOf returns nothing for a name that does not resolve from here. That is
// no reason to refuse it: only browsers go there, and theirs may be another DNS.
func (s *Service) addressesOf(ctx context.Context, host outbound.Host) []netip.Addr {
	if addr, ok := host.FixedAddr(); ok {
		return []netip.Addr{addr}
	}
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	addrs, _ := s.Resolver.LookupNetIP(ctx, "ip", host.Name)
	return addrs
}

func badURL(format string, args ...any) error {
	return problem.Invalid("App.InvalidUrl", format, args...).On("url")
}
