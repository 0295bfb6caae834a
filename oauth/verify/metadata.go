package verify

import (
	"encoding/json"
	"net/http"

	"realmgate/oauth/verify/dpop"
)

// MetadataPath is where a service publishes [Verifier.Metadata].
const MetadataPath = "/.well-known/oauth-protected-resource"

// Metadata serves the RFC 9728 document from which a client, such as an MCP
// client, learns which issuer to ask and for which scopes. Such a client expects
// Config.Audience to be the service's URL. If that URL has a path, mount the
// handler at MetadataPath followed by that path.
func (v *Verifier) Metadata(scopes ...string) http.Handler {
	var issuers []string
	if v.realms == nil { // a list of many would name every customer
		issuers = []string{v.config.Issuer}
	}
	document, _ := json.Marshal(struct {
		Resource string   `json:"resource"`
		Issuers  []string `json:"authorization_servers,omitempty"`
		Scopes   []string `json:"scopes_supported,omitempty"`
		Methods  []string `json:"bearer_methods_supported"`
		DPoPAlgs []string `json:"dpop_signing_alg_values_supported"`
	}{v.config.Audience, issuers, scopes, []string{"header"}, dpop.Algorithms()})
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Access-Control-Allow-Origin", "*")
		_, _ = w.Write(document)
	})
}
