package tourtest

import (
	"net/http"
	"strings"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
)

func (s Stage) leaveSAMLApp(admin *servertest.Client, k *Keepsakes) {
	payroll := object{"EntityId": "urn:payroll", "AcsUrls": []string{"http://localhost:1/acs"}}
	k.SAMLAppID = create(admin, "/api/admin/saml-apps", payroll).String("Id")
	s.resumeSAMLApp(admin, *k)
}

// resumeSAMLApp needs the realm's SAML key. Version 1.0 had no such apps.
func (s Stage) resumeSAMLApp(admin *servertest.Client, k Keepsakes) {
	if k.SAMLAppID != "" {
		require.Equal(s.T, 1, admin.Open("/saml/apps/"+k.SAMLAppID).Expect(http.StatusOK).Find("[name=SAMLResponse]").Length())
	}
}

// leaveSAMLProvider describes the provider by the realm's own metadata, at an address where nothing listens.
func (s Stage) leaveSAMLProvider(admin *servertest.Client, k *Keepsakes) {
	metadata := strings.ReplaceAll(admin.Get("/saml/metadata").Expect(http.StatusOK).Body, admin.Origin, "http://localhost:1")
	create(admin, "/api/admin/providers", object{"Slug": "corp", "Name": "Corp", "Kind": "saml", "Saml": object{"MetadataXml": metadata}})
	k.SAMLCertificate = s.providerCertificate()
	require.NotEmpty(s.T, k.SAMLCertificate)
}

// resumeSAMLProvider needs the key that signs the requests. Version 1.0 had no such providers.
func (s Stage) resumeSAMLProvider(k Keepsakes) {
	if k.SAMLCertificate != "" {
		require.Equal(s.T, k.SAMLCertificate, s.providerCertificate())
		require.NotEmpty(s.T, s.Browser().Get("/providers/corp/login").Location().Query().Get("Signature"))
	}
}

func (s Stage) providerCertificate() string {
	return s.Browser().Get("/providers/corp/metadata").Expect(http.StatusOK).Find("X509Certificate").First().Text()
}
