package outbound

import (
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"
)

const maxURLLength = 2048

var errNotHTTPS = errors.New("the URL must start with https://")

// CheckURL says whether a URL may be saved as a destination, in words fit for
// the person who typed it. It resolves nothing: where a name leads is checked
// each time it is dialled.
func (g *Guard) CheckURL(raw string) error {
	if len(raw) > maxURLLength {
		return fmt.Errorf("the URL is longer than %d characters", maxURLLength)
	}
	// The parser's own error quotes the URL, password included.
	u, err := url.Parse(raw)
	switch {
	case err != nil:
		return errors.New("the URL is malformed")
	case u.User != nil:
		return errors.New("the URL must not hold a user name or password")
	case strings.Contains(raw, "#"):
		return errors.New("the URL must not have a fragment (#)")
	}
	host, err := secureHost(u)
	if err != nil {
		return err
	}
	if port := u.Port(); port != "" {
		if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
			return errors.New("the URL's port must be between 1 and 65535")
		}
	}
	if addr, ok := host.FixedAddr(); ok {
		return g.checkAddr(addr)
	}
	return nil
}

// secureHost returns the host of a URL that is https, or http to loopback.
func secureHost(u *url.URL) (Host, error) {
	if u.Scheme != "https" && u.Scheme != "http" {
		return Host{}, errNotHTTPS
	}
	host, err := ParseHost(u.Hostname())
	if err != nil {
		return Host{}, err
	}
	if addr, _ := host.FixedAddr(); u.Scheme == "http" && !addr.IsLoopback() {
		return Host{}, errNotHTTPS
	}
	return host, nil
}
