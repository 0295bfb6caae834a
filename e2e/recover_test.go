package e2e

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/e2e/nodetest"
	"realmgate/internal/dbpool"
)

func TestRecoverBootstrapAdmin(t *testing.T) {
	t.Parallel()
	nodetest.Each(t, func(t *testing.T, d *nodetest.Deployment) {
		node := d.Start()
		acme := node.NewRealm(node.Operator(), "acme")
		bootstrap := func(stdin string, args ...string) nodetest.Result {
			return d.Try(stdin, append([]string{"recover", "bootstrap-admin", "--realm", "acme"}, args...)...)
		}

		weak := bootstrap("", "--email", "sam@example.com", "--password", "short")
		require.NotZero(t, weak.Code)
		require.Contains(t, weak.Stderr, "12")
		require.NotZero(t, bootstrap("\n", "--email", "sam@example.com", "--password-stdin").Code)

		first := bootstrap(servertest.Password+"\r\n", "--email", "Sam@Example.com", "--password-stdin", "--json")
		again := bootstrap("", "--email", "sam@example.com", "--username", "sam ", "--password", servertest.Password, "--json")
		require.Zero(t, first.Code+again.Code, first.Stderr+again.Stderr)
		require.Equal(t, first.Stdout, again.Stdout)
		sam := node.Client(acme.Host)
		sam.SignIn("sam", servertest.Password)
		require.Equal(t, acme.Admin.Get("/api/account/me").Value("Roles"), sam.Get("/api/account/me").Value("Roles"))

		link := strings.TrimSpace(bootstrap("", "--email", "kim+ops@example.com").Stdout)
		require.Equal(t, link, d.Mail.Wait(t, "kim+ops@example.com").Link())
		kim := node.Client(acme.Host)
		kim.Post("/api/account/bootstrap-admin", servertest.JSON{"Token": servertest.TokenOf(link), "Password": servertest.Password}).Expect(200)
		require.Equal(t, "global:admin", kim.Get("/api/account/me").String("Roles.0"))
	})
}

func TestRecoverDomainsShowOnARunningNode(t *testing.T) {
	t.Parallel()
	nodetest.Each(t, func(t *testing.T, d *nodetest.Deployment) {
		node := d.Start()
		change := func(verb, domain string) []string {
			return []string{"recover", "realm-" + verb + "-domain", "--slug", "system", "--domain", domain}
		}
		require.Regexp(t, `system +true +id.example.com `, d.Run(change("add", "ID.example.com.")...))
		node.Client("id.example.com").Get("/api/app-info").Expect(200)
		require.Regexp(t, `system +true +localhost `, d.Run(change("set-primary", "localhost")...))
		d.Run(change("remove", "id.example.com")...)
		node.Client("id.example.com").Get("/api/app-info").Expect(404)
		require.Contains(t, d.Try("", change("remove", "id.example.com")...).Stderr, "is not one of the domains")
	})
}

func TestCommandMistakesNameTheirCause(t *testing.T) {
	t.Parallel()
	d := nodetest.New(t, dbpool.SQLite)
	for args, cause := range map[string]string{
		"recover nonsense":                                          `unknown command "nonsense"`,
		"recover realm-add-domain --slug system":                    `"domain"`,
		"recover realm-add-domain --slug nobody --domain a.example": `no realm with the slug "nobody"`,
		"recover bootstrap-admin --realm system --email sam":        "not an email address",
		"serve --config missing.yaml":                               "missing.yaml",
		"serve --port 1":                                            "realmgate serve --help",
	} {
		result := d.Try("", strings.Fields(args)...)
		require.NotZero(t, result.Code, args)
		require.Empty(t, result.Stdout, args)
		require.Contains(t, result.Stderr, cause, args)
	}
}
