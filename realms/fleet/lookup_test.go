package fleet_test

import (
	"bytes"
	"encoding/base64"
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/seal"
	"realmgate/internal/testenv"
	"realmgate/internal/testenv/smtptest"
	"realmgate/realms/archive"
	"realmgate/realms/fleet/lookup"
	"realmgate/realms/login/logintest"
	"realmgate/realms/login/policy"
)

func workspacesOf(operator *servertest.User, email string) (slugs []string) {
	var list struct{ Items []lookup.Workspace }
	operator.Get("/api/admin/fleet/lookup?" + url.Values{"email": {email}}.Encode()).Expect(200).Decode(&list)
	for _, w := range list.Items {
		slugs = append(slugs, w.Slug)
	}
	return slugs
}

// awaitWorkspaces runs no job itself, so the change must have woken the node.
func awaitWorkspaces(t *testing.T, operator *servertest.User, email string, want ...string) {
	t.Helper()
	require.EventuallyWithT(t, func(c *assert.CollectT) { assert.ElementsMatch(c, want, workspacesOf(operator, email)) },
		20*time.Second, 50*time.Millisecond)
}

// resetByMail uses a link that arrives at a mail server.
func resetByMail(t *testing.T, r *servertest.Realm, server *smtptest.Server, email string) (use func()) {
	r.Anonymous().Post("/api/account/password/forgot", servertest.JSON{"UserName": email}).Expect(204)
	link := server.Wait(t, email).Link()
	return func() { acceptLink(r, link).Expect(200) }
}

func TestLookupCountsOnlyWhatTheOwnerProved(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		system := r.System(t)
		operator, at := system.Admin, "@"+r.Slug+".example.com"
		logintest.SetPolicy(t, r, policy.Change{MailedLinks: new(true), SelfRegistration: new(true)})
		create := func(name string, fields servertest.JSON) *servertest.Response {
			fields["UserName"], fields["Email"] = name, name+at
			return r.Admin.Post("/api/admin/users", fields).Expect(201)
		}
		token := func(name string) string { return servertest.TokenOf(r.Mail.Wait(t, name+at).Link()) }
		post := func(by *servertest.Client, path string, body servertest.JSON) {
			require.Less(t, by.Post("/api/account"+path, body).Status, 300, path)
		}

		create("ticked", servertest.JSON{"EmailVerified": true, "Password": servertest.Password})
		r.Anonymous().SignIn("ticked", servertest.Password)
		acceptLink(r, create("shown", servertest.JSON{}).String("Invite.MagicLinkUrl")).Expect(200)
		create("unused", servertest.JSON{"MailOnly": true})
		resetByMail(t, system, r.Mail, system.AddUser(servertest.Unique("operator")).Email)()

		require.Empty(t, create("invited", servertest.JSON{"MailOnly": true}).Value("Invite.MagicLinkUrl"))
		acceptLink(r, r.Mail.Wait(t, "invited"+at).Link()).Expect(200)
		resetByMail(t, r, r.Mail, r.AddUser("reset").Email)()
		post(r.Anonymous(), "/login/link", servertest.JSON{"UserName": r.AddUser("linked").Name})
		post(r.Anonymous(), "/login/link/use", servertest.JSON{"Token": token("linked")})
		post(r.Anonymous(), "/register", servertest.JSON{"Email": "joined" + at})
		post(r.Anonymous(), "/register/finish", servertest.JSON{"Token": token("joined"), "Password": logintest.NewPassword})
		mover := r.NewUser("mover")
		post(mover.Client, "/email/change", servertest.JSON{"Email": "moved" + at, "CurrentPassword": servertest.Password})
		post(r.Anonymous(), "/email/confirm", servertest.JSON{"Token": token("moved")})
		r.Admin.Post("/api/admin/users", servertest.JSON{"UserName": "twin", "Email": "twin@straße." + at[1:], "MailOnly": true}).Expect(201)
		acceptLink(r, r.Mail.Wait(t, "twin@xn--strae-oqa."+at[1:]).Link()).Expect(200)
		awaitWorkspaces(t, operator, "Twin@STRAßE."+at[1:], r.Slug)
		assert.Empty(t, workspacesOf(operator, "twin@strasse."+at[1:]), "that domain can have another owner")
		for _, name := range []string{"invited", "reset", "linked", "joined", "MOVED"} {
			awaitWorkspaces(t, operator, name+at, r.Slug)
		}
		require.Equal(t, r.Issuer, operator.Get("/api/admin/fleet/lookup?email=moved"+at).String("Items.0.Issuer"))

		// The admin reads a link on the realm's own mail server, and uses it after going back to the shared one.
		own := smtptest.New(t)
		address, _ := url.Parse(own.URL())
		r.Admin.Patch("/api/admin/settings", `{"Smtp": {"Host": "127.0.0.1", "Port": `+address.Port()+`,
			"Security": "none", "FromAddress": "id@example.com"}}`).Expect(200)
		use := resetByMail(t, r, own, r.AddUser("overheard").Email)
		r.Admin.Patch("/api/admin/settings", `{"Smtp": {"Host": ""}}`).Expect(200)
		use()
		r.RunJobs()
		for _, name := range []string{"ticked", "shown", "unused", "overheard", "mover", "admin"} {
			assert.Empty(t, workspacesOf(operator, name+at), name)
		}
		var inSystem int64
		require.NoError(t, r.Store.Registry(t.Context()).Table("address_hashes").
			Where("realm_id = (SELECT id FROM realms WHERE slug = 'system')").Count(&inSystem).Error)
		assert.Zero(t, inSystem)

		user := "/api/admin/users/" + mover.ID
		r.Admin.Patch(user, servertest.JSON{"IsActive": false}).Expect(200)
		awaitWorkspaces(t, operator, "moved"+at)
		r.Admin.Patch(user, servertest.JSON{"IsActive": true}).Expect(200)
		awaitWorkspaces(t, operator, "moved"+at, r.Slug)
		r.Admin.Patch(user, servertest.JSON{"Email": "other" + at, "EmailVerified": true}).Expect(200)
		awaitWorkspaces(t, operator, "moved"+at)
		assert.Empty(t, workspacesOf(operator, "other"+at))
		r.Admin.Delete("/api/admin/users/" + r.Admin.Get("/api/admin/users?userName=reset").String("Items.0.Id")).Expect(204)
		awaitWorkspaces(t, operator, "reset"+at)

		operator.Get("/api/admin/fleet/lookup").Expect(400)
		operator.Get("/api/admin/fleet/lookup?email=nobody").Expect(400)
		operator.Open("/admin/fleet/lookup?email=nobody").Expect(400)
	})
}

func TestLookupFollowsARealmsLife(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		next := seal.NewKey()
		d := servertest.New(t, dialect, "PREVIOUS_MASTER_KEY="+base64.StdEncoding.EncodeToString(next[:]))
		system, r := d.System(t), d.NewRealm(t)
		operator, sam := system.Admin, r.AddUser("sam")
		var before, after bytes.Buffer
		_, err := d.Archives.Backup(system.Context(), r.Slug, &before, "")
		require.NoError(t, err)
		resetByMail(t, r, d.Mail, sam.Email)()
		created := operator.Post("/api/admin/realms", servertest.JSON{
			"Slug": "second", "DisplayName": "Second", "InitialAdmin": servertest.JSON{"UserName": "sam", "Email": sam.Email},
		}).Expect(201)
		acceptLink(d.Realm(t, "second"), created.String("InitialAdminInvite.MagicLinkUrl")).Expect(200)
		awaitWorkspaces(t, operator, sam.Email, r.Slug, "second")

		_, err = d.Archives.Backup(system.Context(), r.Slug, &after, "")
		require.NoError(t, err)
		_, err = d.Archives.Restore(system.Context(), bytes.NewReader(before.Bytes()), archive.Options{})
		require.NoError(t, err)
		awaitWorkspaces(t, operator, sam.Email, "second")
		_, err = d.Archives.Restore(system.Context(), bytes.NewReader(after.Bytes()), archive.Options{})
		require.NoError(t, err)
		awaitWorkspaces(t, operator, sam.Email, r.Slug, "second")

		_, err = d.Realms.RotateMasterKey(system.Context(), next)
		require.NoError(t, err)
		require.Len(t, workspacesOf(operator, sam.Email), 2)

		// As after `recover adopt` on an empty registry.
		require.NoError(t, d.Store.Registry(t.Context()).Exec("DELETE FROM address_hashes").Error)
		require.Empty(t, workspacesOf(operator, sam.Email))
		require.NoError(t, d.Store.ScheduleAll(r.Context()))
		require.NoError(t, d.Store.ScheduleAll(d.Realm(t, "second").Context()))
		awaitWorkspaces(t, operator, sam.Email, r.Slug, "second")

		operator.Delete("/api/admin/realms/second").Expect(204)
		require.Equal(t, []string{r.Slug}, workspacesOf(operator, sam.Email))
		operator.Post("/api/admin/realms/second/purge", servertest.JSON{"Confirm": "second"}).Expect(204)
		var hashes []string
		require.NoError(t, d.Store.Registry(t.Context()).Table("address_hashes").Pluck("hash", &hashes).Error)
		require.Len(t, hashes, 1)
		require.NotContains(t, hashes[0], "@")
	})
}
