package gateway

import (
	"fmt"
	"net/http"
	"strings"

	"realmgate/oauth/access"
)

// describe sets every header, empty or not, so that a proxy which copies them
// always overwrites what the client sent under the same names.
func describe(header http.Header, token *access.Token) {
	var userName, email, actor string
	if token.Person != nil && token.HasScope("profile") {
		userName = token.Person.UserName
	}
	if token.Person != nil && token.HasScope("email") && token.Person.EmailVerified {
		email = token.Person.Email
	}
	if token.Actor != nil {
		actor = token.Actor.Subject
	}
	roles := make([]string, len(token.Roles))
	for i, role := range token.Roles {
		roles[i] = escape(role)
	}
	for name, value := range map[string]string{
		tenantHeader:       token.TenantID,
		"X-Auth-Subject":   escape(token.Subject),
		"X-Auth-Client-Id": escape(token.ClientID),
		"X-Auth-App-Id":    token.AppID,
		"X-Auth-Scope":     token.Scope,
		"X-Auth-Roles":     strings.Join(roles, ","),
		"X-Auth-Actor":     escape(actor),
		"X-Auth-User":      escape(userName),
		"X-Auth-Email":     escape(email),
	} {
		header.Set(name, value)
	}
}

// escape percent-encodes what a header, or a list in one, can't hold.
func escape(s string) string {
	var escaped strings.Builder
	for _, b := range []byte(s) {
		if b <= ' ' || b > '~' || b == ',' || b == '%' {
			fmt.Fprintf(&escaped, "%%%02X", b)
		} else {
			escaped.WriteByte(b)
		}
	}
	return escaped.String()
}
