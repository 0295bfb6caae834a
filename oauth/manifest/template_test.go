package manifest_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/realms/imports"
)

func TestAnUnquotedColourIsRefused(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		for _, content := range []string{"Settings:\n  Color: #ff0000", "Settings:\r\n  Color: #f00\r\n  DisplayName: A\r\nRoles: []\r\n"} {
			requireMistakes(t, r.Admin.Post(applyPath, content), http.StatusBadRequest, map[string]string{"line 2, Settings.Color": "quotation"})
		}
		require.Empty(t, send(r.Admin.Client, applyPath, "Settings: #look\n  Color: # not chosen yet\nRoles: #none\n").Changes)
		require.Len(t, send(r.Admin.Client, applyPath, "Settings:\n  Color: '#ff0000' #red\n").Changes, 1)
	})
}

func TestWhatATemplateCannotMakeWorkStaysOff(t *testing.T) {
	const template = `Settings:
  DisplayName: Copy
  Smtp: {Host: smtp.example.com, Username: mailer, FromAddress: id@example.com}
Providers:
  - {Slug: corp, Name: Corp, Issuer: "https://login.example.com", ClientId: us, RequiredForAdmins: true, Secret: {Value: s}}
  - {Slug: bare, Name: Bare, Issuer: "https://bare.example.com", ClientId: us}
`
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		slug := servertest.Unique("copy")
		var report imports.RealmReport
		r.System(t).Admin.Post("/api/admin/realms/"+slug+"/from-manifest", template).Decode(&report)
		effects := map[string]imports.Effect{}
		for _, note := range report.Notes {
			effects[note.Names[0]] = note.Effect
		}
		assert.Equal(t, map[string]imports.Effect{"Smtp": imports.Altered, "corp": imports.Altered, "bare": imports.Altered}, effects)

		ctx := r.Deployment.Realm(t, slug).Context()
		server, _, err := r.Settings.MailServer(ctx)
		require.NoError(t, err)
		assert.Nil(t, server)
		providers, err := r.Federation.All(ctx)
		require.NoError(t, err)
		require.Len(t, providers, 2)
		for _, p := range providers {
			assert.False(t, p.RequiredForAdmins)
			assert.Equal(t, p.Slug == "corp", p.Enabled)
		}
	})
}
