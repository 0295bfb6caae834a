package saml_test

import (
	"bytes"
	"net/http"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/saml"
	"realmgate/rbac"
	"realmgate/realms/archive"
	"realmgate/tenancy"
)

func sampleMetadata(t *testing.T) string {
	content, err := os.ReadFile("testdata/metadata.xml")
	require.NoError(t, err)
	return string(content)
}

func TestAnAppFromItsMetadata(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		metadata := sampleMetadata(t)
		var app saml.App
		r.Admin.Post(api, body{"MetadataXml": metadata}).Expect(http.StatusCreated).Decode(&app)
		assert.Equal(t, []any{"Wiki für Zoë", wiki + "/saml", []string{wiki + "/acs?a=1&b=2", wiki + "/old"}, []int{5, 2}},
			[]any{app.Name, app.EntityID, app.ACSURLs, app.ACSIndexes})
		assert.Equal(t, []any{wiki + "/slo", wiki + "/done", saml.Post, saml.Email, saml.NoEncryption, true, []string{app.EncryptionCertificate}},
			[]any{app.LogoutURL, app.LogoutResponseURL, app.LogoutBinding, app.NameIDFormat, app.Encryption,
				app.RequireSignedRequests, app.Certificates})
		require.Len(t, app.Attributes, 2)
		assert.Equal(t, []string{"Email", "Firstname"}, []string{app.Attributes[0].Value, app.Attributes[1].Value})
		r.Admin.Post(api, body{"MetadataXml": metadata}).ExpectProblem(http.StatusConflict, "SamlApp.EntityIdTaken")

		one := api + "/" + app.ID
		assert.Equal(t, "[2 6]", r.Admin.Patch(one, body{"AcsUrls": []string{wiki + "/old", wiki + "/new"}, "Name": "Ours"}).String("AcsIndexes"))
		again := r.Admin.Patch(one, body{"MetadataXml": strings.Replace(metadata, `AuthnRequestsSigned="true"`, "", 1)}).Expect(http.StatusOK)
		assert.Equal(t, []any{"[5 2]", "Ours", true},
			[]any{again.String("AcsIndexes"), again.String("Name"), again.Value("RequireSignedRequests")})

		_, bare, _ := strings.Cut(metadata, "?>")
		several := "<EntitiesDescriptor>" + bare + strings.Replace(bare, wiki+"/saml", "urn:second", 1) + "</EntitiesDescriptor>"
		for document, words := range map[string]string{
			several:                                  "describes 2 apps",
			wiki + "/metadata":                       "not its address",
			"<html><body>Sign in</body></html>":      "not SAML metadata",
			r.Anonymous().Get("/saml/metadata").Body: "belongs under Providers",
			"<!DOCTYPE a>" + bare:                    "DOCTYPE",
			strings.Replace(metadata, "</md:Extensions>", "", 1):            "on line 40",
			strings.ReplaceAll(metadata, "HTTP-POST", "PAOS"):               "only posted",
			strings.Replace(metadata, "MII", "", 1):                         "not an X.509 certificate",
			strings.Replace(metadata, wiki+"/old", "javascript:alert()", 1): "must start with https",
			metadata + strings.Repeat(" ", 600<<10):                         "larger than 512 KiB",
		} {
			assert.Contains(t, r.Admin.Post(api, body{"MetadataXml": document}).Expect(http.StatusBadRequest).String("detail"), words)
		}
		second := r.Admin.Post(api, body{"MetadataXml": several, "EntityId": "urn:second"}).Expect(http.StatusCreated).String("Id")
		r.Admin.Patch(api+"/"+second, body{"MetadataXml": metadata}).ExpectProblem(http.StatusBadRequest, "SamlApp.BadMetadata")

		other := r.NewRealm(t)
		other.Admin.Get(one).ExpectProblem(http.StatusNotFound, "SamlApp.NotFound")
		other.Admin.Delete(one).Expect(http.StatusNotFound)
		r.NewUser("viewer", rbac.Viewer).Delete(one).Expect(http.StatusForbidden)
		r.Admin.Delete(one).Expect(http.StatusNoContent)
		assert.Equal(t, "1", r.Admin.Get(api).String("TotalCount"))
	})
}

func TestBadSettingsNameTheirField(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sp := addApp(t, r, wiki, nil)
		key, _ := appKey()
		for field, changes := range map[string][]body{
			"AcsUrls":               {{"AcsUrls": []string{}}, {"AcsUrls": []string{"http://wiki.example.com"}}, {"AcsUrls": []string{wiki + "/*"}}},
			"AcsIndexes":            {{"AcsIndexes": []int{1, 1}}, {"AcsIndexes": []int{1}}},
			"StartUrl":              {{"StartUrl": "javascript:alert(1)"}, {"StartUrl": "com.example.app:/"}},
			"Certificates":          {{"Certificates": []string{key}}, {"Certificates": []string{"text"}}, {"RequireSignedRequests": true}},
			"EncryptionCertificate": {{"Encryption": "aes256-gcm"}},
			"NameIdFormat":          {{"NameIdFormat": "kerberos"}},
			"AllowedGroups":         {{"AllowedGroups": []string{"nobody"}}},
			"Attributes[0]":         {{"Attributes": []body{{"Name": "a"}}}, {"Attributes": []body{{"Value": "Email"}}}},
		} {
			for _, change := range changes {
				assert.Contains(t, r.Admin.Patch(api+"/"+sp.id, change).Expect(http.StatusBadRequest).Body, `"field":"`+field+`"`)
			}
		}
		assert.Contains(t, r.Admin.Post(api, body{"Preset": "slack"}).Expect(http.StatusBadRequest).Body, `"field":"AcsUrls"`)
	})
}

func TestPresetsSendWhatTheirProductReads(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		for preset, want := range map[string]struct {
			given            body
			audience, nameID string
			attribute        string
		}{
			"aws":        {body{}, "urn:amazon:webservices", r.Admin.ID, "https://aws.amazon.com/SAML/Attributes/RoleSessionName"},
			"slack":      {body{"AcsUrls": []string{wiki}}, "https://slack.com", r.Admin.ID, "User.Email"},
			"google":     {body{"EntityId": "google.com", "AcsUrls": []string{wiki}}, "google.com", r.Admin.Email, ""},
			"salesforce": {body{"EntityId": "urn:crm", "AcsUrls": []string{wiki}}, "urn:crm", r.Admin.Email, ""},
		} {
			want.given["Preset"] = preset
			assertion := assertionOf(t, r.Admin.Open("/saml/apps/"+r.Admin.Post(api, want.given).Expect(http.StatusCreated).String("Id")))
			assert.Equal(t, want.audience, assertion.Conditions.AudienceRestrictions[0].Audience.Value)
			assert.Equal(t, want.nameID, assertion.Subject.NameID.Value)
			if want.attribute == "" {
				assert.Empty(t, assertion.AttributeStatements, preset)
			} else {
				assert.Contains(t, attributesOf(assertion), want.attribute)
			}
		}
	})
}

func TestPages(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		page := r.Admin.Open("/admin/saml-apps/new").Submit("Add app", url.Values{"EntityId": {wiki + "/saml"}})
		page = page.Expect(http.StatusBadRequest).Submit("Add app", url.Values{"MetadataXml": {sampleMetadata(t)}}).Expect(http.StatusOK)
		assert.Contains(t, page.Body, r.Issuer+"/saml/sso")
		here := page.URL.Path
		before := r.Admin.Get("/api" + here).Body
		r.Admin.Open(here+"/settings").Submit("Save", nil).Expect(http.StatusOK)
		page = r.Admin.Open(here+"/attributes").Submit("Save", nil).Expect(http.StatusOK)
		assert.Equal(t, before, r.Admin.Get("/api"+here).Body, "saving changes nothing that wasn't typed")

		page = page.Submit("Add attribute", url.Values{"Name": {"teams"}, "From": {"groups"}}).Expect(http.StatusOK)
		page.Submit("Remove", nil).Expect(http.StatusOK)
		saved := r.Admin.Get("/api" + here)
		assert.Equal(t, []string{"first_name", "teams"}, []string{saved.String("Attributes.0.Name"), saved.String("Attributes.1.Name")})
		assert.Contains(t, r.Admin.Open(here).Submit("Delete app", nil).Text(), "No SAML apps yet")

		wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.Replace(sampleMetadata(t), "UTF-8",
			"UTF-16", 1))
		latin, _ := charmap.ISO8859_1.NewEncoder().String(strings.Replace(sampleMetadata(t), "UTF-8", "ISO-8859-1", 1))
		for _, file := range []string{wide, latin, "\uFEFF\r\n" + sampleMetadata(t)} {
			action, fields := r.Admin.Open("/admin/saml-apps/new").FormTo("/admin/saml-apps/new")
			added := "/api" + r.Admin.Upload(action, fields, file).Follow().Expect(http.StatusOK).URL.Path
			assert.Equal(t, "Wiki für Zoë", r.Admin.Get(added).String("Name"))
			r.Admin.Delete(added).Expect(http.StatusNoContent)
		}
	})
}

func TestManifestsAndArchivesCarryApps(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const manifest = "Groups: [{Name: staff}]\nSamlApps:\n- {EntityId: 'urn:amazon:webservices', Preset: aws, AllowedGroups: [staff]}\n"
		apply := func(to *servertest.Realm, query, content string) *servertest.Response {
			return to.Admin.WithHeader("Content-Type", "application/yaml").Post("/api/admin/import/manifest"+query, content).Expect(http.StatusOK)
		}
		appsOf := func(of *servertest.Realm) string {
			_, apps, found := strings.Cut(of.Admin.Get("/api/admin/export/manifest").Body, "\nSamlApps:")
			require.True(t, found)
			return apps
		}
		apply(r, "", manifest)
		r.Admin.Post(api, body{"MetadataXml": sampleMetadata(t)}).Expect(http.StatusCreated)
		other := r.NewRealm(t)
		for range 2 {
			apply(other, "", "Groups: [{Name: staff}]\nSamlApps:"+appsOf(r))
		}
		assert.Equal(t, appsOf(r), appsOf(other))
		assert.Empty(t, other.Events("saml_app.update"))
		apply(other, "?prune=true", manifest)
		assert.Equal(t, "1", other.Admin.Get(api).String("TotalCount"))

		operator, sp := r.Realm(t, tenancy.SystemSlug).Context(), addApp(t, r, wiki, nil)
		metadata := r.Anonymous().Get("/saml/metadata").Body
		var file bytes.Buffer
		_, err := r.Archives.Backup(operator, r.Slug, &file, "")
		require.NoError(t, err)
		r.Admin.Delete(api + "/" + sp.id).Expect(http.StatusNoContent)
		_, err = r.Archives.Restore(operator, bytes.NewReader(file.Bytes()), archive.Options{KeepRevocations: true})
		require.NoError(t, err)
		assert.Equal(t, metadata, r.Anonymous().Get("/saml/metadata").Body)
		expectPage(t, r.Admin.Open(sp.request("", "")), http.StatusBadRequest, "switched on")

		slug := servertest.Unique("copy")
		_, err = r.Archives.Restore(operator, bytes.NewReader(file.Bytes()), archive.Options{Slug: slug})
		require.NoError(t, err)
		copied := r.Realm(t, slug)
		assert.Equal(t, copied.Issuer+"/saml/metadata", assertionOf(t, signIn(copied.Anonymous().Open(sp.request("", "")), "admin")).Issuer.Value)
		assert.NotContains(t, copied.Anonymous().Get("/saml/metadata").Body, metadata[strings.Index(metadata, "MII"):][:400],
			"it has its own key")

		r.System(t).Admin.Patch("/api/admin/realms/"+r.Slug, body{"Domains": []string{r.Host, "new." + r.Host},
			"PrimaryDomain": "new." + r.Host}).
			Expect(http.StatusOK)
		assert.Equal(t, metadata, r.Anonymous().Get("/saml/metadata").Body, "the entity ID outlasts a new primary domain")
	})
}
