package releases

import (
	"net/http"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/rbac"
	"realmgate/realms/login/logintest"
)

type object = servertest.JSON

// upgrade is a deployment of release 1.0 on which the first newer node has just started.
type upgrade struct {
	*node
	place
	admin, operator *servertest.Client
}

func beginUpgrade(t *testing.T, dialect dbpool.Dialect) upgrade {
	dir, u := filepath.Join("testdata", "v1.0.0"), upgrade{place: newPlace(t, dialect)}
	u.unpack(t, filepath.Join(dir, string(dialect)+".zip"))
	u.node = start(t, u.place, "MASTER_KEY="+masterKey, "OWN_DOMAINS=all")
	u.admin, u.operator = u.Admin(readFacts(t, dir, dialect).Keepsakes), u.signInOperator()
	return u
}

func (u upgrade) isFinished() bool {
	var oldest int
	require.NoError(u.T, u.Store.Registry(u.T.Context()).Raw("SELECT oldest_reader FROM schema_compat WHERE version = 10").Scan(&oldest).Error)
	return oldest == 10
}

// besideOlderNode runs fn while a session listens to the registry as a node of release 1.0 does. SQLite has no second node.
func (u upgrade) besideOlderNode(fn func()) {
	if u.registryURL == "" {
		return
	}
	t, older := u.T, connect(u.T, u.registryURL)
	_, err := older.Exec(t.Context(), `LISTEN "realmgate_changes"`)
	require.NoError(t, err)
	fn()
	pid := older.PgConn().PID()
	require.NoError(t, older.Close(t.Context()))
	require.Eventually(t, func() bool {
		var left int64
		return u.Store.Registry(t.Context()).Table("pg_stat_activity").Where("pid = ?", pid).Count(&left).Error == nil && left == 0
	}, time.Minute, 5*time.Millisecond)
}

func expectHeld(answers ...*servertest.Response) {
	for _, answer := range answers {
		answer.ExpectProblem(http.StatusConflict, "Upgrade.Unfinished")
	}
}

func TestOnlyAFeatureThatIsTurnedOnFinishesTheUpgrade(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		const realms, acme = "/api/admin/realms", "/api/admin/realms/" + slug
		u := beginUpgrade(t, dialect)
		u.operator.Post("/api/admin/fleet/blueprints", object{"Name": "saas", "Manifest": "Roles: [{Name: editor}]"}).Expect(http.StatusCreated)
		oauthMail := object{"Username": "id@example.com", "Password": "secret", "OAuthTokenUrl": u.Receiver, "OAuthClientId": "mailer"}
		u.besideOlderNode(func() {
			expectHeld(
				u.admin.Post("/api/admin/saml-apps", object{"EntityId": "urn:payroll", "AcsUrls": []string{u.Receiver}}),
				u.admin.Post("/api/admin/scim-tokens", object{"Name": "Entra"}),
				u.admin.Post("/api/admin/setup-links", object{"Name": "IT"}),
				u.admin.Post("/api/admin/support-access", object{"Hours": 1}),
				u.admin.Post("/api/admin/domains", object{"Name": "acme.example.com", "Use": "email"}),
				u.admin.Patch("/api/admin/clients/wiki", object{"AccessTokenType": "JWT"}),
				u.admin.Patch("/api/admin/settings", object{"Smtp": oauthMail}),
				u.operator.Patch(acme, object{"Quotas": object{"Users": 100}}),
				u.operator.Patch(acme, object{"Blueprint": "saas"}),
				u.operator.Post(realms, object{"Slug": "globex", "DisplayName": "Globex", "InviteLater": true, "Blueprint": "saas"}))
			u.operator.Patch(acme, object{"Metadata": object{"plan": "pro"}}).Expect(http.StatusOK)
		})

		for _, refused := range []*servertest.Response{
			u.admin.Post("/api/admin/saml-apps", object{"EntityId": "urn:payroll"}),
			u.admin.Post("/api/admin/support-access", object{"Hours": 1, "Roles": []string{"nobody's"}}),
			u.admin.Patch("/api/admin/settings", object{"Smtp": oauthMail, "Color": "no colour"}),
			u.operator.Patch(acme, object{"Quotas": object{"Users": 100}, "DisplayName": ""}),
			u.operator.Post(realms, object{"Slug": slug, "DisplayName": "Again", "InviteLater": true, "Blueprint": "saas"}),
		} {
			require.Contains(t, []int{http.StatusBadRequest, http.StatusConflict}, refused.Status, refused.Body)
			require.NotContains(t, refused.Body, "Upgrade.Unfinished")
		}
		u.admin.Post("/api/admin/import/manifest/preview", "Clients: [{ClientId: wiki, AccessTokenType: JWT}]").Expect(http.StatusOK)
		require.False(t, u.isFinished(), "the way back is open")

		u.operator.Patch(acme, object{"Quotas": object{"Users": 100}}).Expect(http.StatusOK)
		require.True(t, u.isFinished())
	})
}

// A node of release 1.0 would give the manager, who knows these credentials, whatever their holders gain.
func TestAPromotionBeyondACeilingWaitsForOlderNodes(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		const users, roles, groups = "/api/admin/users", "/api/admin/roles", "/api/admin/groups"
		u := beginUpgrade(t, dialect)
		create := func(as *servertest.Client, path string, body object) string {
			return path + "/" + as.Post(path, body).Expect(http.StatusCreated).String("Id")
		}
		lesser := []rbac.Permission{rbac.UserRead, rbac.UserWrite, rbac.ClientRead, rbac.ClientWrite}
		create(u.admin, roles, object{"Name": "lesser", "Permissions": lesser})
		create(u.admin, users, object{"UserName": "manager", "Password": servertest.Password, "Roles": []string{"lesser"}})
		clerk := create(u.admin, roles, object{"Name": "clerk"})
		robot := create(u.admin, roles, object{"Name": "robot", "Permissions": lesser[:1]})
		desk, manager := create(u.admin, groups, object{"Name": "Desk"}), u.Browser()
		manager.SignIn("manager", servertest.Password)
		pat := create(manager, users, object{
			"UserName": "pat", "Password": servertest.Password, "Roles": []string{"clerk"}, "Groups": []string{"Desk"},
		})
		lee := create(manager, users, object{"UserName": "lee", "Password": servertest.Password})
		manager.Post("/api/admin/clients", object{
			"ClientId": "robot", "Name": "Robot", "GrantTypes": []string{"client_credentials"}, "AdminRoles": []string{"robot"},
		}).Expect(http.StatusCreated)
		// All that is left of what the manager knew of Max is a session, by a link to the address that they chose.
		maxPath := create(manager, users, object{"UserName": "max", "Email": "max@example.com", "EmailVerified": true, "SendInvite": false})
		u.redirectCalls(u.admin)
		u.Browser().Post("/api/account/login/link", object{"UserName": "max"}).Expect(http.StatusNoContent)
		u.Browser().Post("/api/account/login/link/use", object{"Token": servertest.TokenOf(u.Link("max@example.com"))}).Expect(http.StatusOK)
		u.admin.Post(maxPath+"/confirm-email", object{"Email": "max@example.com"}).Expect(http.StatusNoContent)

		promotion, more := object{"Roles": []string{rbac.Admin}}, object{"Permissions": []rbac.Permission{rbac.AuditRead}}
		harmless := func() {
			u.admin.Patch(lee, object{"Roles": []string{"lesser"}}).Expect(http.StatusOK)
			u.admin.Patch(lee, object{"Roles": []string{rbac.Admin}, "Password": logintest.NewPassword}).Expect(http.StatusOK)
		}
		u.besideOlderNode(func() {
			expectHeld(u.admin.Patch(pat, promotion), u.admin.Patch(pat, object{"Groups": []string{rbac.Administrators}}),
				u.admin.Patch(clerk, more), u.admin.Patch(desk, promotion), u.admin.Patch(robot, more), u.admin.Patch(maxPath, promotion))
			require.Equal(t, []any{"clerk"}, u.admin.Get(pat).Value("Roles"))
			harmless()
		})
		harmless()
		require.False(t, u.isFinished())

		u.admin.Patch(pat, promotion).Expect(http.StatusOK)
		require.True(t, u.isFinished(), "no older node may start now")
	})
}
