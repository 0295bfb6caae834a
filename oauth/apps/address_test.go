package apps_test

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/oauth/apps"
	"realmgate/tenancy"
)

// The addresses here are only ever classified. Names come from the test's own table.
func TestWhereAnAppMayBe(t *testing.T) {
	const neither, internalOnly, both = "", "internal", "external internal"
	r := servertest.Shared(t, dbpool.SQLite).NewRealm(t)
	public, private := netip.MustParseAddr("93.184.216.34"), netip.MustParseAddr("10.1.2.3")
	r.Hosts.Set("public.example.com", public)
	r.Hosts.Set("mixed.example.com", public, private)
	r.Hosts.Set("loop.example.com", netip.MustParseAddr("::ffff:127.0.0.1"))
	r.Hosts.Set("link.example.com", netip.MustParseAddr("169.254.0.9"))
	other := r.NewRealm(t)
	for slug, domain := range map[string]string{r.Slug: "id.example.org", other.Slug: "id.example.net"} {
		_, err := r.Realms.AddDomain(r.System(t).Context(), slug, domain)
		require.NoError(t, err)
	}
	_, port, _ := strings.Cut(r.Address, ":")

	for address, allowed := range map[string]string{
		"https://public.example.com/a?b=c": both, "https://unknown.example.com": both, "http://localhost:3000": both,
		"https://mixed.example.com": internalOnly, "https://MIXED.example.com.": internalOnly, "https://10.0.0.1": internalOnly,
		"https://0xc0a80001": internalOnly, "https://172.16.1": internalOnly, "https://[fd12::1]": internalOnly, "https://[::ffff:10.0.0.1]": internalOnly,

		"https://loop.example.com": neither, "https://link.example.com": neither, "https://169.254.0.9": neither, "https://[fe80::1]": neither,
		"https://0.0.0.0": neither, "https://0": neither, "https://[::]": neither, "https://[::1]": neither, "https://127.0.0.2": neither,
		"https://2130706434": neither, "https://0177.0.0.2": neither, "https://１２７.０.０.２": neither, "https://app.localhost": neither,
		"http://127.0.0.2:3000": neither, "http://public.example.com": neither, "http://localhost.example.com": neither,
		"https://a:b@public.example.com": neither, "https://public.example.com/#": neither, `https://10.0.0.1\.example.com`: neither,
		"https://public.example.com;frame-src": neither, "https://public.example.com:0": neither, "https://public.example.com/?code=1": neither,
		"javascript:alert(1)": neither, "https:public.example.com": neither, "//public.example.com": neither, "": neither,
		r.Issuer: neither, "http://localhost:" + port: neither, "http://" + r.Host + ":3000": neither, "https://ID.example.org.:8443": neither,

		// Another realm's host fares as one that nobody has.
		"https://id.example.net": both, "https://nobody.example.net": both,
		"http://system.localhost:3000": both, "http://" + other.Host + ":3000": both, "http://nobody.localhost:3000": both,
		other.Issuer: neither, "http://nobody.localhost:" + port: neither,
	} {
		for _, kind := range []string{"external", "internal"} {
			answer := r.Admin.Post("/auth/apps", spec(servertest.Unique("app"), JSON{"url": address, "app_type": kind}))
			if strings.Contains(allowed, kind) {
				answer.Expect(http.StatusCreated)
			} else if answer.Status != http.StatusBadRequest || answer.String("code") != "App.InvalidUrl" {
				t.Errorf("%s app at %s: %d %s", kind, address, answer.Status, answer.Body)
			}
		}
	}

	spelled := r.Admin.Post("/auth/apps", spec("books", JSON{"url": " HTTPS://Bücher.example.com:443/A?x=%2f "})).Expect(http.StatusCreated)
	require.Equal(t, "https://xn--bcher-kva.example.com/A?x=%2f", spelled.String("url"))
	r.Admin.Patch(at(spelled.String("id")), JSON{"url": "https://mixed.example.com"}).ExpectProblem(http.StatusBadRequest, "App.InvalidUrl")
	r.Hosts.Set("xn--bcher-kva.example.com", private)
	r.Admin.Post(at(spelled.String("id"))+"/approve", nil).ExpectProblem(http.StatusBadRequest, "App.InvalidUrl")
	inner := register(r.Admin.Client, "inner", JSON{"url": "https://10.0.0.1", "app_type": "internal"})
	r.Admin.Patch(at(inner), JSON{"app_type": "external"}).ExpectProblem(http.StatusBadRequest, "App.InvalidUrl")
}

func TestAUserLearnsNothingOfOtherRealmsHosts(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		user, other := r.NewUser("sam"), r.NewRealm(t)
		_, port, _ := strings.Cut(r.Address, ":")
		for port, status := range map[string]int{"3000": http.StatusCreated, port: http.StatusBadRequest} {
			verdict := func(host string) string {
				answer := user.Post("/auth/apps", spec(servertest.Unique("app"), JSON{"url": "http://" + host + ":" + port})).Expect(status)
				return strings.ReplaceAll(fmt.Sprint(answer.Value("code"), answer.Value("detail")), host, "HOST")
			}
			for _, host := range []string{other.Host, "system.localhost"} {
				require.Equal(t, verdict("nobody.localhost"), verdict(host))
			}
		}
	})
}

func TestProductionHasNoLocalApps(t *testing.T) {
	d := servertest.New(t, dbpool.SQLite, "ENV=production", "MAIL_FROM=id@example.com", "MASTER_KEY="+base64.StdEncoding.EncodeToString([]byte(strings.Repeat("k", 32))))
	_, err := d.Apps.Register(d.Realm(t, tenancy.SystemSlug).Context(), apps.Spec{Name: "Local", Slug: "local", URL: "http://app.localhost:3000"})
	require.ErrorContains(t, err, "must start with https://")
}
