package oidc

import (
	"encoding/json"
	"strings"

	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/federation/upstream"
)

// Product is a provider whose claims need more than the specification to be read safely.
type Product string

// The products, under the names of their presets.
const (
	Entra  Product = "entra"
	Google Product = "google"
	ADFS   Product = "adfs"
)

// ProductAt recognises a product by its issuer, for a provider that has no preset.
func ProductAt(issuer string) Product {
	switch issuer = strings.TrimSuffix(issuer, "/"); {
	case issuer == "https://accounts.google.com":
		return Google
	case strings.HasPrefix(issuer, "https://login.microsoftonline.com/"), strings.HasPrefix(issuer, "https://sts.windows.net/"):
		return Entra
	case strings.HasSuffix(issuer, "/adfs"):
		return ADFS
	}
	return ""
}

func (p Product) emailTrust(claims upstream.Claims) connector.EmailTrust {
	// xms_edov is Entra's word on whether the domain's owner stands behind the address.
	stated := claims.Has("email_verified") || claims.Has("xms_edov")
	denied := func(name string) bool { return claims.Has(name) && !claims.True(name) }
	switch {
	case denied("email_verified") || denied("xms_edov"):
		return connector.EmailUnverified
	case p == Entra && !stated && isGuest(claims):
		return connector.EmailUnverified
	case p == Google && claims.Text("hd") == "" && !strings.HasSuffix(strings.ToLower(claims.Text("email")), "@gmail.com"):
		// Anyone can open a Google account under a company address, and keep it after they leave.
		if stated {
			return connector.EmailPersonal
		}
		return connector.EmailUnverified
	case stated:
		return connector.EmailVerified
	}
	return connector.EmailUnstated
}

// isGuest reports an Entra account whose home is another directory.
func isGuest(claims upstream.Claims) bool {
	home := claims.Text("idp")
	return string(claims["acct"]) == "1" || (home != "" && home != claims.Text("iss"))
}

func values(claims upstream.Claims, name string) connector.Values {
	if name == "" {
		return connector.Values{}
	}
	return connector.Values{List: claims.List(name), Unknown: leftOut(claims, name)}
}

// leftOut reports a claim that the provider has but did not send, as Entra does above 200 groups.
func leftOut(claims upstream.Claims, name string) bool {
	var elsewhere map[string]json.RawMessage
	_ = json.Unmarshal(claims["_claim_names"], &elsewhere)
	return !claims.Has(name) && (elsewhere[name] != nil || (name == "groups" && claims.True("hasgroups")))
}
