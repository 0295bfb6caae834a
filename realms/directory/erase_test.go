package directory_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/testenv/smtptest"
	"realmgate/oauth/oauthtest"
	"realmgate/rbac"
	"realmgate/realms/federation/upstream/upstreamtest"
	"realmgate/realms/login/logintest"
	"realmgate/realms/login/policy"
	"realmgate/tenancy"
)

func TestExportAndErasure(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		manager, browser := r.NewUser("manager", "auth:admin"), r.Anonymous().WithIP("203.0.113.77")
		const email = "private@example.com"
		path := create(r.Admin.Client, usersAPI, JSON{"UserName": "wanda", "Email": email, "Password": servertest.Password, "Attributes": JSON{"shoe": "size-44"}})
		browser.Post("/api/account/login", JSON{"UserName": "wanda", "Password": "wrong"}).Expect(http.StatusUnauthorized)
		browser.SignIn("wanda", servertest.Password)
		secret := browser.Post("/api/account/tokens", JSON{"Name": "wanda's laptop"}).Expect(http.StatusCreated).String("Token")
		r.Admin.Post(usersAPI, JSON{"UserName": "wanda", "Email": email}).Expect(http.StatusConflict)
		personal := list("wanda", email, "size-44", "203.0.113.77")

		export := r.Admin.Get(path + "/export").Expect(http.StatusOK)
		for _, detail := range personal {
			require.Contains(t, export.Body, detail)
			require.Contains(t, wholeLog(t, r), detail)
		}
		for _, foreign := range list("argon2", secret, "TokenHash", `"Name":"admin"`) {
			require.NotContains(t, export.Body, foreign)
		}
		require.Equal(t, "wanda's laptop", export.String("Records.ApiTokens.0.Name"))
		require.Equal(t, "203.0.113.77", export.String("Records.Sessions.0.ClientIp"))
		require.NotEmpty(t, export.Value("Events"))
		partial := manager.Get(path + "/export").Expect(http.StatusOK)
		require.Equal(t, list("Events"), names(partial, "Withheld"))
		require.Empty(t, partial.Value("Events"))
		require.Len(t, r.Events("user.export"), 2)

		manager.Post(path+"/erase", nil).Expect(http.StatusNoContent)
		browser.Get("/api/account/me").Expect(http.StatusUnauthorized)

		gone := r.NewUser("xavier")
		r.Admin.Delete(pathOf(gone)).Expect(http.StatusNoContent)
		manager.Post(pathOf(gone)+"/erase", nil).Expect(http.StatusForbidden)
		r.Admin.Post(pathOf(gone)+"/erase", nil).Expect(http.StatusNoContent)
		role := r.Admin.Post(rolesAPI, JSON{"Name": "kept"}).String("Id")
		r.Admin.Post(usersAPI+"/"+role+"/erase", nil).Expect(http.StatusNotFound)

		for _, detail := range append(personal, "xavier") {
			require.NotContains(t, wholeLog(t, r), detail)
		}
		require.Equal(t, true, r.Admin.Get("/api/admin/audit/verify").Expect(http.StatusOK).Value("Intact"))
	})
}

func TestAManagerErasesNoTracks(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		manager, puppet := r.NewUser("manager", "auth:admin"), r.NewUser("puppet", "auth:admin")
		erase := call{post, pathOf(puppet) + "/erase", nil}
		create(puppet.Client, groupsAPI, JSON{"Name": "team"})
		erase.by(puppet.Client).ExpectProblem(http.StatusForbidden, "Auth.Forbidden")
		manager.Patch(pathOf(puppet), JSON{"Roles": list()}).Expect(http.StatusOK)
		erase.by(manager.Client).ExpectProblem(http.StatusForbidden, "Auth.Forbidden")

		r.Advance(rbac.RecentSignIn + time.Second)
		erase.by(r.Admin.Client).ExpectProblem(http.StatusForbidden, "Auth.StepUpRequired")
		r.Admin.SignIn("admin", servertest.Password)
		erase.by(r.Admin.Client).Expect(http.StatusNoContent)
	})
}

func TestErasureSparesSimilarNames(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		for _, role := range list("sal@example.com", "al@example.com.au", "al@example.com") {
			r.Admin.Post(usersAPI, JSON{"UserName": "x", "Roles": list(role)}).Expect(http.StatusBadRequest)
		}
		require.Contains(t, wholeLog(t, r), `\"al@example.com\"`)
		for _, name := range list("@", "al@example.com") {
			r.Admin.Post(create(r.Admin.Client, usersAPI, JSON{"UserName": name})+"/erase", nil).Expect(http.StatusNoContent)
		}
		log := wholeLog(t, r)
		require.Contains(t, log, "sal@example.com")
		require.Contains(t, log, "al@example.com.au")
		require.NotContains(t, log, `\"al@example.com\"`)
	})
}

// tablesWith returns the tables of the realm's database that hold a text in any column.
func tablesWith(ctx context.Context, t *testing.T, text string) (found []string) {
	t.Helper()
	tables, err := tenancy.DB(ctx).Migrator().GetTables()
	require.NoError(t, err)
	for _, table := range tables {
		var rows []map[string]any
		require.NoError(t, tenancy.DB(ctx).Table(table).Find(&rows).Error)
		if strings.Contains(strings.ToLower(fmt.Sprintf("%s", rows)), text) {
			found = append(found, table)
		}
	}
	return found
}

func TestErasureLeavesNothingInAnyTable(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		const mark, address = "wanda", "203.0.113.77"
		ctx, admin, browser := r.Context(), r.Admin.Client, r.Anonymous().WithIP(address).WithHeader("User-Agent", "wanda's browser")
		logintest.SetPolicy(t, r, policy.Change{SelfRegistration: new(true)})
		admin.Post(settingsAPI+"/test-mail", JSON{"To": "wanda.old@example.com"}).Expect(http.StatusOK)
		down := smtptest.New(t)
		down.Set(smtptest.RefuseTemporarily)
		host, port, _ := strings.Cut(strings.TrimSuffix(strings.TrimPrefix(down.URL(), "smtp://"), "?tls=none"), ":")
		admin.Patch(settingsAPI, `{"Smtp": {"Host": "`+host+`", "Port": `+port+`, "Security": "none", "FromAddress": "id@example.com"}}`).Expect(http.StatusOK)

		for _, email := range list("wanda.old@example.com", "bystander@example.com") {
			r.Anonymous().Post("/api/account/register", JSON{"Email": email}).Expect(http.StatusNoContent)
		}
		id := admin.Post(usersAPI, JSON{"UserName": "wanda.old", "Email": "Wanda.Old@example.com", "Lastname": "Wanda"}).Expect(http.StatusCreated).String("Id")
		admin.Post(rolesAPI, JSON{"Name": "x", "Permissions": list("wanda.old")}).Expect(http.StatusBadRequest)
		admin.Patch(usersAPI+"/"+id, JSON{"UserName": "wanda", "Email": "wanda@example.com", "Password": servertest.Password, "Attributes": JSON{"nick": "wanda"}}).Expect(http.StatusOK)
		admin.Delete(usersAPI + "/wanda@example.com").Expect(http.StatusNotFound)
		admin.Post(usersAPI+"/wanda/unlock", nil).Expect(http.StatusNotFound)

		browser.Post("/api/account/login", JSON{"UserName": "wanda", "Password": "wrong"}).Expect(http.StatusUnauthorized)
		browser.SignIn("wanda", servertest.Password)
		browser.Post("/api/account/tokens", JSON{"Name": "wanda's laptop"}).Expect(http.StatusCreated)
		browser.Post("/api/account/email/change", JSON{"Email": "wanda.new@example.com", "CurrentPassword": servertest.Password}).Expect(http.StatusAccepted)
		browser.Post("/api/account/email/verification", nil).Expect(http.StatusNoContent)
		logintest.AddApp(t, r, browser)
		app := oauthtest.Register(t, r, JSON{"AccessTokenFormat": "opaque", "KeycloakClaims": true})
		app.SignIn(browser)
		others := app.SignIn(admin)
		create(admin, "/api/admin/providers", JSON{
			"Name": "Partner", "Issuer": upstreamtest.New(t).URL, "ClientId": upstreamtest.ClientID, "ClientSecret": upstreamtest.ClientSecret,
		})
		require.NoError(t, r.Federation.Link(ctx, "partner", "wanda-there", id))
		require.Subset(t, tablesWith(ctx, t, mark),
			list("users", "sessions", "invites", "api_tokens", "email_changes", "mailed_links", "opaque_tokens", "identities", "audit_events"))

		admin.Post(usersAPI+"/"+id+"/erase", nil).Expect(http.StatusNoContent)
		assert.Empty(t, tablesWith(ctx, t, mark), wholeLog(t, r))
		assert.Empty(t, tablesWith(ctx, t, address))
		var waiting int64
		require.NoError(t, tenancy.DB(ctx).Table("outbox").Count(&waiting).Error)
		assert.EqualValues(t, 1, waiting, "only the bystander's mail still waits")
		assert.ElementsMatch(t, list("mailed_links", "mail_log"), tablesWith(ctx, t, "bystander"))
		assert.True(t, app.Active(others.Access))
		require.Equal(t, true, admin.Get("/api/admin/audit/verify").Expect(http.StatusOK).Value("Intact"))
	})
}
