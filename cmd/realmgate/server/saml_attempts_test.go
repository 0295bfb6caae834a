package server_test

import (
	"encoding/base64"
	"fmt"
	"net/url"
	"path"
	"strings"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/rbac/routes"
	"realmgate/tenancy"
)

func samlAppSample() object {
	return object{"EntityId": servertest.Unique("urn:app"), "AcsUrls": []string{"https://app.example.com/acs"}}
}

// spareSAMLKey leaves the realm one key that does not sign, and returns it.
func (w *world) spareSAMLKey() string {
	w.deleteSpareSAMLKeys()
	return w.Admin.Post("/api/admin/saml-keys", nil).Expect(201).String("Id")
}

func (w *world) deleteSpareSAMLKeys() {
	var keys struct{ Items []struct{ ID string } }
	w.Admin.Get("/api/admin/saml-keys").Expect(200).Decode(&keys)
	for _, key := range keys.Items[1:] {
		w.Admin.Delete("/api/admin/saml-keys/" + key.ID).Expect(204)
	}
}

// saml covers the identity provider's routes.
func (w walk) saml(route routes.Route) attempt {
	switch {
	case route.Path == "/saml/sso" || route.Path == "/saml/slo":
		return w.samlMessage(route)
	case !strings.HasPrefix(route.Name, "saml_"):
		return attempt{}
	}
	a := attempt{by: w.Admin.Client, path: w.realPath(route), fields: object{}}
	switch last := path.Base(route.Path); {
	case route.Name == "saml_app.create":
		a.fields = samlAppSample()
	case route.Name == "saml_key.create":
		w.deleteSpareSAMLKeys()
	case last == "metadata":
		a.typed = object{"MetadataXml": `<EntityDescriptor entityID="` + w.Admin.Get("/api"+path.Dir(a.path)).String("EntityId") +
			`"><SPSSODescriptor><AssertionConsumerService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST" ` +
			`Location="https://app.example.com/new"/></SPSSODescriptor></EntityDescriptor>`}
	case last == "attributes":
		a.typed = object{"Name": "teams", "From": "groups"}
	case last == "name-id":
		a.page = w.Admin.Get(path.Dir(a.path) + "/attributes")
	}
	return a
}

func (w walk) samlMessage(route routes.Route) attempt {
	user, app := w.someone(), w.Admin.Post("/api/admin/saml-apps", samlAppSample()).Expect(201)
	kind, children := "AuthnRequest", ""
	if route.Path == "/saml/slo" {
		user.Get("/saml/apps/" + app.String("Id")).Expect(200)
		var index string
		require.NoError(w.t, tenancy.DB(w.Context()).Raw("SELECT id FROM saml_sessions WHERE user_id = ?", user.ID).Scan(&index).Error)
		kind, children = "LogoutRequest", "<NameID>"+user.ID+"</NameID><p:SessionIndex>"+index+"</p:SessionIndex>"
	}
	message := fmt.Appendf(nil, `<p:%s xmlns:p="urn:oasis:names:tc:SAML:2.0:protocol" xmlns="urn:oasis:names:tc:SAML:2.0:assertion" ID="a" `+
		`Version="2.0" IssueInstant="%s"><Issuer>%s</Issuer>%s</p:%[1]s>`,
		kind, tenancy.Now(w.Context()).Format(time.RFC3339), app.String("EntityId"), children)
	return attempt{by: user.Client, raw: url.Values{"SAMLRequest": {base64.StdEncoding.EncodeToString(message)}}}
}
