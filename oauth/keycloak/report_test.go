package keycloak_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/realms/imports"
)

func TestOnlyAClientThatIsMissingIsLeftOut(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		var report imports.Report
		r.Admin.Post(importPath, `{"realm": "shop", "clients": [
			{"clientId": "web", "secret": "s", "redirectUris": ["https://app.example.com/cb", "https://app.example.com/*"]},
			{"clientId": "old", "protocol": "docker-v2"}]}`).Expect(http.StatusOK).Decode(&report)
		effects := map[string]map[imports.Effect]bool{"web": {}, "old": {}}
		for _, note := range report.Notes {
			if note.Kind == "client" {
				effects[note.Names[0]][note.Effect] = true
			}
		}
		assert.Equal(t, map[string]map[imports.Effect]bool{"web": {imports.Altered: true}, "old": {imports.LeftOut: true}}, effects)
	})
}
