// Package hostsfile tells a developer how to make a name under .localhost resolve.
package hostsfile

import (
	"net/url"
	"strings"
)

// Title introduces the command.
const Title = "If the app says that there is no such host"

// Command returns the line to run for an address that Go and Node on Linux may not
// resolve, or "" if it needs none.
func Command(address string) string {
	u, err := url.Parse(address)
	if err != nil || !strings.HasSuffix(u.Hostname(), ".localhost") {
		return ""
	}
	return "echo '127.0.0.1 " + u.Hostname() + "' | sudo tee -a /etc/hosts"
}
