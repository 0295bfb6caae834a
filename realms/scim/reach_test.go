package scim_test

import (
	"bytes"
	"net/http"
	"net/http/httptest"
	"net/url"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/archive"
	"realmgate/realms/federation/upstream/upstreamtest"
)

func TestDeactivationEndsEverything(t *testing.T) {
	each(t, body{"AcceptPasswords": true}, func(t *testing.T, r *servertest.Realm, c client) {
		var notices atomic.Int32
		receiver := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { notices.Add(1) }))
		defer receiver.Close()
		id := c.user("kim")
		kim, app := signedIn(r, "kim"), oauthtest.Register(t, r, body{"BackchannelLogoutUri": receiver.URL})
		granted := app.SignIn(kim)
		script := r.Anonymous().WithBearer(kim.Post("/api/account/tokens", body{"Name": "script"}).Expect(201).String("Token"))

		c.user("taken")
		c.patch(scimUsers+"/"+id, body{"op": "replace", "value": body{"active": false, "userName": "taken"}}).Expect(200)
		assert.Equal(t, "User.NameTaken", r.Admin.Get(c.admin+"/log").String("Items.0.Code"), "a refused change doesn't hold a deactivation up")
		kim.Get("/api/account/me").Expect(401)
		script.Get("/api/account/me").Expect(401)
		app.Call("token", "grant_type", "refresh_token", "refresh_token", granted.Refresh).Expect(400)
		r.RunJobs()
		require.Eventually(t, func() bool { return notices.Load() == 1 }, time.Minute, 10*time.Millisecond)

		c.set(id, "active", true).Expect(200)
		kim.Get("/api/account/me").Expect(401)
		signedIn(r, "kim")
		r.Admin.Patch(usersAPI+id, body{"IsActive": false}).Expect(200)
		assert.Equal(t, false, c.set(id, "active", true).Expect(200).Value("active"), "what an admin disabled stays so")
		assert.Equal(t, "Scim.DisabledHere", r.Admin.Get(c.admin+"/log").String("Items.0.Code"))
	})
}

func TestATokenReachesOnlyItsOwn(t *testing.T) {
	each(t, body{"AdoptAccounts": true}, func(t *testing.T, r *servertest.Realm, c client) {
		other, local := connect(r, r.Admin, body{}), r.AddUser("local")
		theirs, theirGroup, team := other.user("theirs"), other.group("Theirs"), c.group("Team")
		administrators := r.Admin.Get(groupsAPI + rbac.Administrators).String("Id")
		for _, id := range []string{r.Admin.ID, local.ID, theirs} {
			c.Get(scimUsers + "/" + id).Expect(404)
			c.set(id, "active", false).Expect(404)
			c.Delete(scimUsers + "/" + id).Expect(404)
			c.join(team, id).Expect(400)
			assert.Empty(t, c.find(scimUsers, `id eq "`+id+`" or userName eq "theirs"`))
		}
		own := c.user("own")
		for _, id := range []string{administrators, theirGroup} {
			c.join(id, own).Expect(404)
			c.Delete(scimGroups + "/" + id).Expect(404)
		}
		assert.Equal(t, []string{team}, c.find(scimGroups, "id pr"))
		c.Post(scimGroups, body{"displayName": "administrators", "members": memberList(own)}).Expect(409)
		c.patch(scimGroups+"/"+team, body{"op": "replace", "path": "displayName", "value": rbac.Administrators}).Expect(409)
		c.group(rbac.Admin, own)
		assert.Empty(t, r.Admin.Get(usersAPI+own+"/permissions").Expect(200).Value("Permissions"))

		for _, name := range []string{"admin", r.Admin.Email, "theirs", "own"} {
			c.Post(scimUsers, body{"userName": name}).Expect(409)
		}
		other.Post(scimUsers, body{"userName": "local"}).Expect(409)
		assert.Equal(t, local.ID, c.Post(scimUsers, body{"userName": local.Email}).Expect(201).String("id"), "taken over")

		for _, path := range []string{"/api/admin/users", "/api/account/me", c.admin} {
			c.Get(path).Expect(401)
		}
		script := r.Admin.Post("/api/account/tokens", body{"Name": "script"}).String("Token")
		for _, stranger := range []*servertest.Client{r.Admin.Client, r.Anonymous().WithBearer(script),
			withToken(r.NewRealm(t), "", c.token).Client} {
			assert.Equal(t, "Bearer", stranger.Get(scimUsers).Expect(401).Header.Get("WWW-Authenticate"))
		}
	})
}

func TestAdminsAndTheDirectory(t *testing.T) {
	each(t, body{"AcceptPasswords": true}, func(t *testing.T, r *servertest.Realm, c client) {
		promoted := c.user("promoted")
		r.Admin.Patch(usersAPI+promoted, body{"Roles": []string{rbac.Admin}}).Expect(200)
		assert.Empty(t, signedIn(r, "promoted").Get("/api/account/me").Value("Roles"), "the directory knows that password")
		for path, value := range map[string]string{"emails": "it@corp.example", "userName": "it", "password": "Another-4-Password",
			"title": "x"} {
			c.set(promoted, path, value).Expect(403)
		}
		c.set(promoted, "active", false).Expect(200)
		c.set(promoted, "active", true).Expect(403)
		c.Delete(scimUsers + "/" + promoted).Expect(204)
		assert.Equal(t, false, r.Admin.Get(usersAPI+promoted).Expect(200).Value("IsActive"), "kept, for an admin to delete")

		r.Admin.Post("/api/admin/roles", body{
			"Name": "connector", "Permissions": []rbac.Permission{rbac.ProviderWrite, rbac.UserWrite, rbac.GroupWrite},
		}).Expect(201)
		r.Admin.Post("/api/admin/roles", body{"Name": "providers", "Permissions": []rbac.Permission{rbac.ProviderWrite}}).Expect(201)
		r.NewUser("narrow", "providers").Post(tokens, body{"Name": "x"}).Expect(403)
		clerk := r.NewUser("clerk", "connector")
		lesser := connect(r, clerk, body{})
		member, puppet := lesser.user("member"), lesser.user("puppet")
		staff := lesser.group("IT", member)
		r.Admin.Open("/admin/groups/"+staff).Submit("Save", url.Values{"Roles": {rbac.Admin}}).Expect(200)
		assert.NotEmpty(t, r.Admin.Get(usersAPI+member+"/permissions").Value("Permissions"))
		lesser.join(staff, puppet).Expect(403)
		lesser.set(member, "emails", "clerk@corp.example").Expect(403)
		clerk.Post(lesser.admin+"/rotate", nil).ExpectProblem(403, "Auth.Escalation")

		rotated := withToken(r, lesser.admin, r.Admin.Post(lesser.admin+"/rotate", body{"OverlapSeconds": 60}).Expect(200).String("Token"))
		lesser.join(staff, puppet).Expect(403)
		rotated.join(staff, puppet).Expect(204)
		r.Admin.Patch(usersAPI+r.Admin.ID, body{"Groups": []string{}}).ExpectProblem(409, "User.LastAdmin")
		rotated.patch(scimGroups+"/"+staff, body{"op": "remove", "path": "members", "value": memberList(puppet)}).Expect(204)
		assert.Empty(t, r.Admin.Get(usersAPI+puppet+"/permissions").Value("Permissions"))
		r.Advance(2 * time.Minute)
		lesser.Get(scimUsers).Expect(401)
		assert.Equal(t, "Scim.TokenRotated", r.Admin.Get(lesser.admin+"/log").String("Items.0.Code"))
		r.Admin.Patch(lesser.admin, body{"Enabled": false}).Expect(200)
		rotated.Get(scimUsers).Expect(401)

		r.Admin.Delete(lesser.admin).Expect(204)
		r.Admin.Get(groupsAPI + staff).Expect(404)
		assert.Empty(t, r.Admin.Patch(usersAPI+member, body{"Firstname": "Ours"}).Expect(200).Value("Groups"))
	})
}

func TestWhatADirectoryOwnsIsReadOnly(t *testing.T) {
	each(t, body{"AcceptPasswords": true}, func(t *testing.T, r *servertest.Realm, c client) {
		id, local := c.user("kim"), r.AddUser("local")
		team, kim := c.group("Team", id), signedIn(r, "kim")
		r.Admin.Patch(usersAPI+id, body{"Email": "other@corp.example"}).ExpectProblem(409, "User.Managed")
		kim.Patch("/api/account/profile", body{"Firstname": "K"}).ExpectProblem(409, "User.Managed")
		kim.Post("/api/account/email/change", body{"Email": "k@home.example", "CurrentPassword": servertest.Password}).ExpectProblem(409,
			"User.Managed")
		r.Admin.WithHeader("Content-Type", "text/csv").Post("/api/admin/import/users", "UserName,Firstname,Groups\nkim,K,Team\nnew,N,Team\n")
		assert.Empty(t, r.Admin.Get(usersAPI+id).Value("Firstname"))
		for _, refused := range []*servertest.Response{
			r.Admin.Patch(groupsAPI+team, body{"Name": "Ours"}), r.Admin.Delete(groupsAPI + team),
			r.Admin.Do(http.MethodPut, groupsAPI+team+"/members/"+local.ID, nil), r.Admin.Delete(groupsAPI + team + "/members/" + id),
			r.Admin.Patch(usersAPI+id, body{"Groups": []string{}}), r.Admin.Patch(usersAPI+local.ID, body{"Groups": []string{"Team"}}),
		} {
			refused.ExpectProblem(409, "Group.Managed")
		}
		assert.Equal(t, 1.0, r.Admin.Get(groupsAPI+team+"/members").Value("TotalCount"))

		page := r.Admin.Open("/admin/users/" + id).Expect(200)
		assert.Contains(t, page.Text(), "come from Entra")
		assert.Equal(t, 1, page.Find("input[name=Email][disabled]").Length())
		own := kim.Open("/account").Expect(200)
		assert.Contains(t, own.Text(), "come from Entra")
		assert.Zero(t, own.Find("input[name=Firstname]:not([disabled]), input[name=Email]").Length())
		r.Admin.Open("/admin/users/"+id+"/access").Submit("Save access", nil).Expect(200)
		page = r.Admin.Open("/admin/groups/" + team).Expect(200)
		assert.NotRegexp(t, "Add member|Delete group", page.Text())
		assert.Equal(t, []string{id}, c.members(team))
	})
}

func TestAProvisionedAccountIsLinkedAtItsFirstSignIn(t *testing.T) {
	each(t, body{}, func(t *testing.T, r *servertest.Realm, c client) {
		provider := upstreamtest.New(t)
		r.Admin.Post("/api/admin/providers", body{
			"Name": "Corp", "Issuer": provider.URL, "ClientId": upstreamtest.ClientID, "ClientSecret": upstreamtest.ClientSecret,
			"Domains": []string{"corp.example"}, "LinkByEmail": true,
		}).Expect(201)
		id := c.user("kim")
		c.set(id, "emails", "kim.lee@corp.example").Expect(200)
		provider.Play(upstreamtest.Script{Claims: upstreamtest.Fields{"sub": "1", "email": "kim.lee@corp.example", "email_verified": true}})
		kim := r.Anonymous()
		kim.Get(provider.Approve(t, kim.Get("/providers/corp/login").Location().String()).String())
		assert.Equal(t, id, kim.Get("/api/account/me").Expect(200).String("Id"))

		closed := func(when string) {
			for _, method := range []admission.Method{admission.Passkey, admission.ResetLink} {
				assert.Error(t, r.Admission.Allows(r.Context(), id, admission.Way{Method: method}), "%s, %s", method, when)
			}
		}
		closed("while linked")
		identity := r.Admin.Get("/api/admin/providers/corp/identities").String("Items.0.Id")
		r.Admin.Delete("/api/admin/providers/corp/identities/" + identity).Expect(204)
		closed("without the link")
		r.Admin.Delete(c.admin).Expect(204)
		closed("without the directory")
	})
}

func TestArchivesCarryADirectory(t *testing.T) {
	each(t, body{}, func(t *testing.T, r *servertest.Realm, c client) {
		id := c.user("kim")
		team := c.group("Team", id)
		system := r.System(t).Context()
		var file bytes.Buffer
		_, err := r.Archives.Backup(system, r.Slug, &file, "")
		require.NoError(t, err)
		rotated := withToken(r, c.admin, r.Admin.Post(c.admin+"/rotate", nil).Expect(200).String("Token"))
		c.Get(scimUsers).Expect(401)

		_, err = r.Archives.Restore(system, bytes.NewReader(file.Bytes()), archive.Options{KeepRevocations: true})
		require.NoError(t, err)
		c.Get(scimUsers).Expect(401)
		assert.Equal(t, []string{id}, rotated.members(team))

		slug := servertest.Unique("copy")
		_, err = r.Archives.Restore(system, bytes.NewReader(file.Bytes()), archive.Options{Slug: slug})
		require.NoError(t, err)
		twin := r.Realm(t, slug)
		withToken(twin, "", c.token).Get(scimUsers).Expect(401)
		own := withToken(twin, "", signedIn(twin, "admin").Post(c.admin+"/rotate", nil).Expect(200).String("Token"))
		assert.Equal(t, []string{id}, own.find(scimUsers, `userName eq "kim"`))
	})
}
