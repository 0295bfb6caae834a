package server_test

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/rbac/routes"
	"realmgate/realms/federation"
)

// newDirectory returns the ID and the token of a new SCIM directory. It deletes the oldest, since a realm has few.
func (w *world) newDirectory() (id, token string) {
	const all = "/api/admin/scim-tokens"
	if list := w.Admin.Get(all).Expect(http.StatusOK); list.Value("Items.9") != nil {
		w.Admin.Delete(all + "/" + list.String("Items.0.Id")).Expect(http.StatusNoContent)
	}
	issued := w.Admin.Post(all, object{"Name": servertest.Unique("x")}).Expect(http.StatusCreated)
	return issued.String("Id"), issued.String("Token")
}

// provisioning covers SCIM, set-up links, and the upkeep of directories and SAML providers.
func (w walk) provisioning(route routes.Route) attempt {
	switch {
	case strings.HasPrefix(route.Path, "/scim/"):
		return w.scim(route)
	case strings.HasPrefix(route.Name, "setup_link.") && route.Name != "setup_link.create":
		return w.settingUp(route)
	case route.Name == "provider.request_sync":
		return attempt{by: w.Admin.Client, fields: object{}, path: pathWith(route, w.importProvider(federation.ProviderInput{
			Kind: new(federation.KindLDAP),
			ConnectionInput: federation.ConnectionInput{LDAP: &federation.LDAPInput{
				URL: new("ldaps" + strings.TrimPrefix(w.webhook.URL, "http")), BaseDN: new("dc=" + servertest.Unique("x")),
			}},
		}))}
	case route.Name == "provider.rotate_key":
		return attempt{by: w.Admin.Client, fields: object{"Step": "stage"}, path: pathWith(route, w.importProvider(federation.ProviderInput{
			Kind: new(federation.KindSAML), Issuer: new("urn:" + servertest.Unique("x")),
			ConnectionInput: federation.ConnectionInput{SAML: &federation.SAMLInput{MetadataURL: &w.webhook.URL}},
		}))}
	}
	return attempt{}
}

// importProvider adds a provider without contacting it, and returns its slug.
func (w walk) importProvider(in federation.ProviderInput) string {
	in.Name = new(servertest.Unique("x"))
	_, err := w.Federation.Import(w.Context(), *in.Name, in)
	require.NoError(w.t, err)
	return *in.Name
}

// settingUp takes a new set-up link as far as the route needs it.
func (w walk) settingUp(route routes.Route) attempt {
	issued := w.Admin.Post("/api/admin/setup-links", w.sample("setup_link.create")).Expect(http.StatusCreated)
	id, link := issued.String("Id"), issued.String("Url")
	guest := attempt{by: w.Anonymous(), typed: w.sample("provider.create")}
	if guest.page = guest.by.Open(link + "&Kind=oidc"); route.Path == "/setup/connection" {
		return guest
	}
	connection := url.Values{}
	typeInto(connection, "", guest.typed)
	guest.page, guest.typed = guest.page.Submit("Verify and save", connection).Expect(http.StatusOK), nil
	if !route.Access.Authenticated() {
		return guest
	}
	guest.page.Submit("Send for approval", nil).Expect(http.StatusOK)
	return attempt{by: w.Admin.Client, path: pathWith(route, id), fields: object{}}
}

func (w walk) scim(route routes.Route) attempt {
	_, token := w.newDirectory()
	named := func() object {
		return object{"userName": servertest.Unique("x"), "displayName": servertest.Unique("x")}
	}
	a := attempt{by: w.Anonymous().WithBearer(token), fields: named()}
	if collection, one := strings.CutSuffix(route.Path, "/{id}"); one {
		a.path = pathWith(route, a.by.Post(collection, named()).Expect(http.StatusCreated).String("id"))
	}
	if route.Method == http.MethodPatch {
		a.fields = object{"Operations": []object{{"op": "replace", "value": named()}}}
	}
	return a
}
