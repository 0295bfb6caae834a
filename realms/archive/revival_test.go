package archive_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/realms/archive"
	"realmgate/realms/login/logintest"
	"realmgate/tenancy"
)

const newPassword = "Another-Horse-8-Battery"

type object = servertest.JSON

// breakIn is a realm in which one thing of each kind has ended since its archive was made.
type breakIn struct {
	*servertest.Realm
	file                                            []byte
	disabled, deleted, erased, changed, out, steady *servertest.User
	app, rotated, off                               *oauthtest.App
	newSecret, apiToken, keyID                      string
	revoked, used, successor, kept                  oauthtest.Tokens
	ownToken                                        string
	factor                                          logintest.App
}

func newBreakIn(t *testing.T, r *servertest.Realm) *breakIn {
	const users, clients = "/api/admin/users/", "/api/admin/clients/"
	b := &breakIn{
		Realm: r, disabled: r.AddUser("dora"), deleted: r.AddUser("dele"), erased: r.AddUser("eric"), changed: r.AddUser("chad"),
		out: r.NewUser("otto"), steady: r.NewUser("stan"),
	}
	service := object{"GrantTypes": []string{"client_credentials"}}
	b.app, b.rotated, b.off = oauthtest.Register(t, r, nil), oauthtest.Register(t, r, service), oauthtest.Register(t, r, service)
	b.revoked, b.used, b.kept = b.app.SignIn(b.steady.Client), b.app.SignIn(b.steady.Client), b.app.SignIn(b.steady.Client)
	b.ownToken = b.rotated.Own()
	token := r.Admin.Post("/api/account/tokens", object{"Name": "script"}).Expect(201)
	b.apiToken = token.String("Token")
	demoted, mfa := r.AddUser("demi"), r.NewUser("mona")
	require.NoError(t, r.RBAC.MakeAdministrator(r.Context(), demoted.ID))
	logintest.AddApp(t, r, mfa.Client)
	const activeKey = "SELECT id FROM signing_keys WHERE algorithm = 'ES256' AND state = 'active'"
	require.NoError(t, tenancy.DB(r.Context()).Raw(activeKey).Scan(&b.keyID).Error)
	b.file = backUp(t, r, "")

	r.Admin.Patch(users+b.disabled.ID, object{"IsActive": false}).Expect(200)
	r.Admin.Delete(users + b.deleted.ID).Expect(204)
	r.Admin.Post(users+b.erased.ID+"/erase", nil).Expect(204)
	r.Admin.Patch(users+b.changed.ID, object{"Password": newPassword, "Email": "new@example.com"}).Expect(200)
	r.Admin.Delete(users + b.out.ID + "/sessions").Expect(204)
	require.NoError(t, tenancy.DB(r.Context()).Exec("DELETE FROM user_groups WHERE user_id = ?", demoted.ID).Error)
	r.Admin.Delete(users + mfa.ID + "/factors").Expect(204)
	mfa.SignIn(mfa.Name, servertest.Password)
	b.factor = logintest.AddApp(t, r, mfa.Client)
	b.app.Call("revoke", "token", b.revoked.Refresh).Expect(200)
	b.successor = b.app.Tokens(b.app.Refresh(b.used.Refresh))
	b.rotated.Call("revoke", "token", b.ownToken).Expect(200)
	b.newSecret = r.Admin.Post(clients+b.rotated.ID+"/rotate-secret", object{"OverlapSeconds": 0}).Expect(200).String("ClientSecret")
	r.Admin.Patch(clients+b.off.ID, object{"IsActive": false}).Expect(200)
	r.Admin.Delete("/api/account/tokens/" + token.String("Id")).Expect(204)
	r.Admin.Delete("/api/admin/keys/" + b.keyID).Expect(204)
	r.AddUser("late")
	return b
}

func (b *breakIn) signsIn(name, password string) bool {
	return logintest.Try(b.Anonymous(), name, password).Status == http.StatusOK
}

func byKind(all []archive.Revival) map[string]archive.Revival {
	found := map[string]archive.Revival{}
	for _, r := range all {
		found[r.Kind] = r
	}
	return found
}

func TestARestoreInPlaceSaysWhatItRevives(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		b := newBreakIn(t, r)
		database := tenancy.Current(r.Context()).DatabaseName
		trial, err := restore(t, r.Deployment, b.file, archive.Options{DryRun: true})
		require.NoError(t, err)
		require.Equal(t, database, tenancy.Current(r.Context()).DatabaseName)
		require.True(t, b.signsIn("late", servertest.Password))

		examples := map[string][]string{}
		for kind, revival := range byKind(trial.Revived) {
			examples[kind] = revival.Examples
			assert.False(t, revival.StaysEnded, kind)
		}
		assert.Contains(t, examples["sessions"], "otto")
		assert.NotContains(t, examples["sessions"], "stan")
		delete(examples, "sessions")
		assert.Equal(t, map[string][]string{
			"disabled-users": {"dora"}, "deleted-users": {"dele", "eric"}, "erased-users": {}, "passwords": {"chad"}, "emails": {"chad"},
			"second-factors": {"mona"}, "memberships": {"demi"}, "clients": {b.off.ID}, "client-secrets": {b.rotated.ID},
			"signing-keys": {b.keyID}, "refresh-tokens": {"stan"}, "access-tokens": {}, "api-tokens": {"script"},
		}, examples)
		assert.EqualValues(t, 2, byKind(trial.Revived)["refresh-tokens"].Count)

		restored, err := restore(t, r.Deployment, b.file, archive.Options{})
		require.NoError(t, err)
		assert.Equal(t, trial.Revived, restored.Revived)
		assert.True(t, b.signsIn("dora", servertest.Password) && b.signsIn("chad", servertest.Password), "it is as the list says")
		b.out.Get("/api/account/me").Expect(200)
		b.app.Refresh(b.revoked.Refresh).Expect(200)
		assert.Contains(t, r.Admin.Get("/api/admin/audit?action=realm.restore").Expect(200).Body, "disabled-users")
	})
}

func TestKeepRevocations(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		b := newBreakIn(t, r)
		restored, err := restore(t, r.Deployment, b.file, archive.Options{KeepRevocations: true})
		require.NoError(t, err)
		require.NotEmpty(t, restored.Revived)
		for _, revival := range restored.Revived {
			assert.True(t, revival.StaysEnded, revival.Kind)
		}
		assert.False(t, restored.NoAdmin)

		for _, name := range []string{"dora", "dele", "eric", "chad", "late"} {
			assert.False(t, b.signsIn(name, servertest.Password), name)
		}
		assert.True(t, b.signsIn("chad", newPassword))
		assert.Equal(t, "new@example.com", r.Admin.Get("/api/admin/users/"+b.changed.ID).String("Email"))
		assert.Equal(t, false, r.Admin.Get("/api/admin/users/"+b.deleted.ID).Expect(200).Value("IsActive"))
		r.Admin.Get("/api/admin/users/" + b.erased.ID).Expect(404)
		demoted := r.Anonymous()
		demoted.SignIn("demi", servertest.Password)
		demoted.Get("/api/admin/users").Expect(403)
		logintest.Answer(logintest.Begin(t, r, "mona"), "Code", b.factor.Next()).Expect(200)

		b.out.Get("/api/account/me").Expect(401)
		r.Anonymous().WithBearer(b.apiToken).Get("/api/account/me").Expect(401)
		b.app.Refresh(b.revoked.Refresh).Expect(400)
		b.rotated.OwnToken().Expect(401)
		b.off.OwnToken().Expect(401)
		renewed := oauthtest.Known(t, r, b.rotated.ID, b.newSecret)
		assert.True(t, renewed.Active(renewed.Own()))
		assert.False(t, renewed.Active(b.ownToken))
		assert.NotContains(t, r.Admin.Get("/api/admin/keys").Expect(200).Body, b.keyID)

		// What was not ended goes on, and so does the successor of a used refresh token.
		b.steady.Get("/api/account/me").Expect(200)
		b.app.Refresh(b.kept.Refresh).Expect(200)
		b.app.Refresh(b.successor.Refresh).Expect(200)
		b.app.Refresh(b.used.Refresh).Expect(400)
		requireIntactChain(t, r)
	})
}

func TestRevokeSessions(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		b := newBreakIn(t, r)
		requireRefusal(t, r.Deployment, b.file, archive.Options{RevokeSessions: true, KeepRevocations: true}, "Request.Invalid")
		restored, err := restore(t, r.Deployment, b.file, archive.Options{RevokeSessions: true})
		require.NoError(t, err)
		assert.True(t, byKind(restored.Revived)["sessions"].StaysEnded)
		assert.False(t, byKind(restored.Revived)["passwords"].StaysEnded)

		for _, browser := range []*servertest.Client{b.out.Client, b.steady.Client, r.Admin.Client, r.Anonymous().WithBearer(b.apiToken)} {
			browser.Get("/api/account/me").Expect(401)
		}
		b.app.Refresh(b.kept.Refresh).Expect(400)
		b.app.Userinfo(b.kept.Access).Expect(401)
		assert.False(t, b.rotated.Active(b.ownToken))
		assert.True(t, b.signsIn("chad", servertest.Password))
		requireIntactChain(t, r)
	})
}

func TestKeepingARealmWideRevocation(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		app := oauthtest.Register(t, r, nil)
		tokens := app.SignIn(r.Admin.Client, "scope", "openid offline_access")
		file := backUp(t, r, "")
		_, err := r.Sessions.RevokeEverything(r.Context(), false)
		require.NoError(t, err)
		require.NoError(t, r.RBAC.MakeAdministrator(r.Context(), r.AddUser("heir").ID))
		require.NoError(t, tenancy.DB(r.Context()).Exec("UPDATE users SET active = FALSE WHERE id = ?", r.Admin.ID).Error)

		restored, err := restore(t, r.Deployment, file, archive.Options{KeepRevocations: true})
		require.NoError(t, err)
		assert.True(t, restored.NoAdmin, "the only other admin came after the backup")
		assert.EqualValues(t, 1, byKind(restored.Revived)["sessions"].Count)
		require.NoError(t, tenancy.DB(r.Context()).Exec("UPDATE users SET active = TRUE").Error)
		r.Admin.Get("/api/account/me").Expect(401)
		app.Refresh(tokens.Refresh).Expect(400)
	})
}

func TestRevocationsThatCannotBeRead(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		r.Admin.Post("/api/account/tokens", object{"Name": "script"}).Expect(201)
		r.Admin.Post("/api/admin/users", object{"UserName": "sam", "Email": "sam@example.com"}).Expect(201)
		file := backUp(t, r, "")
		require.NoError(t, tenancy.DB(r.Context()).Exec("ALTER TABLE api_tokens RENAME TO elsewhere").Error)
		const openInvites = "accepted_at IS NULL AND revoked_at IS NULL"
		var open int64
		require.NoError(t, tenancy.DB(r.Context()).Table("invites").Where(openInvites).Count(&open).Error)
		require.EqualValues(t, 1, open)
		requireRefusal(t, r.Deployment, file, archive.Options{KeepRevocations: true}, "Archive.RevocationsUnknown")
		requireRefusal(t, r.Deployment, file, archive.Options{KeepRevocations: true, Slug: "copy"}, "Archive.RevocationsUnknown")
		requireRefusal(t, r.Deployment, file, archive.Options{RealmID: "another"}, "Archive.OtherRealm")

		restored, err := restore(t, r.Deployment, file, archive.Options{RevokeSessions: true})
		require.NoError(t, err)
		assert.Contains(t, restored.NotCompared, "api_tokens")
		require.NoError(t, tenancy.DB(r.Context()).Table("invites").Where(openInvites).Count(&open).Error)
		assert.Zero(t, open)
		r.Admin.Get("/api/account/me").Expect(401)
	})
}

// The rows of every table end at once, which runs each rule's statements on real columns.
func TestEveryKindCanBeKeptEnded(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		fillEveryTable(t, r)
		db := tenancy.DB(r.Context())
		for _, statement := range []string{
			`UPDATE clients SET config = '{"IsActive": true, "Jwks": "old", "JwksUri": "https://old.example.com"}'`,
			"UPDATE apps SET status = 'approved'", "UPDATE invites SET accepted_at = NULL, revoked_at = NULL",
		} {
			require.NoError(t, db.Exec(statement).Error)
		}
		spent := []string{"spent_ids", "spent_ceremonies"}
		for _, table := range spent {
			require.NoError(t, db.Exec("DELETE FROM "+table).Error)
		}
		file := backUp(t, r, "")
		for _, table := range spent {
			require.NoError(t, db.Exec("INSERT INTO "+table+" (id, expires_at) VALUES ('used', '2999-01-01 00:00:00')").Error)
		}
		ended := []string{
			"identities", "consents", "user_groups", "group_roles", "group_parents", "recovery_codes", "opaque_tokens", "registration_tokens",
			"invites", "mailed_links", "pending_logins", "provider_exemptions", "device_requests", "provider_roles", "provider_groups",
		}
		for _, table := range append([]string{"webhooks", "apps"}, ended...) {
			require.NoError(t, db.Exec("DELETE FROM "+table).Error)
		}
		require.NoError(t, db.Exec("UPDATE email_changes SET pending = FALSE").Error)
		ended = append(ended, "email_changes WHERE pending")
		require.NoError(t, db.Exec("UPDATE providers SET enabled = FALSE").Error)
		require.NoError(t, db.Exec(`UPDATE clients SET config = '{"IsActive": true, "Jwks": "new"}'`).Error)

		_, err := restore(t, r.Deployment, file, archive.Options{KeepRevocations: true})
		require.NoError(t, err)
		db = tenancy.DB(r.Context())
		count := func(from string) (n int64) {
			require.NoError(t, db.Raw("SELECT COUNT(*) FROM "+from).Scan(&n).Error)
			return n
		}
		for _, table := range append(ended, "providers WHERE enabled", "webhooks WHERE active", "apps WHERE status <> 'pending'") {
			assert.Zero(t, count(table), table)
		}
		for _, table := range append(spent, "webhooks", "apps") {
			assert.EqualValues(t, 1, count(table), table)
		}
		var config string
		require.NoError(t, db.Raw("SELECT config FROM clients").Scan(&config).Error)
		assert.JSONEq(t, `{"IsActive": true, "Jwks": "new", "JwksUri": ""}`, config)
	})
}
