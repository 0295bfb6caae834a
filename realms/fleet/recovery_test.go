package fleet_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/rbac"
	"realmgate/realms/federation/upstream/upstreamtest"
	"realmgate/realms/login/logintest"
	"realmgate/tenancy"
)

func acceptLink(r *servertest.Realm, link string) *servertest.Response {
	return r.Anonymous().Post("/api/account/bootstrap-admin",
		servertest.JSON{"Token": servertest.TokenOf(link), "Password": logintest.NewPassword})
}

func TestAdminRecovery(t *testing.T) {
	eachHelpdesk(t, func(t *testing.T, h helpdesk) {
		path, operator, email := "/api/admin/realms/"+h.Slug+"/admin-recovery", h.system.Admin, "new@"+h.Slug+".example.com"
		body := servertest.JSON{"Email": email, "Reason": "The only admin has left"}
		h.staff.Post(path, body).ExpectProblem(403, "Auth.Forbidden")
		narrowed := operator.Post("/api/account/tokens", servertest.JSON{"Name": "realms", "Permissions": []rbac.Permission{rbac.RealmWrite}})
		operator.WithBearer(narrowed.Expect(201).String("Token")).Post(path, body).ExpectProblem(403, "Auth.Forbidden")
		operator.Post("/api/admin/realms/system/admin-recovery", body).ExpectProblem(409, "Support.NotATenant")
		operator.Post(path, servertest.JSON{"Email": email, "Reason": ""}).Expect(400)
		operator.Post(path, servertest.JSON{"Email": "admin@example.org", "Reason": "x"}).ExpectProblem(409, "User.NameTaken")
		stale := h.system.NewUser(servertest.Unique("stale"), rbac.Admin)
		require.NoError(t, tenancy.DB(h.system.Context()).
			Exec("UPDATE sessions SET auth_time = ? WHERE user_id = ?", time.Now().UTC().Add(-time.Hour), stale.ID).Error)
		stale.Post(path, body).ExpectProblem(403, "Auth.StepUpRequired")
		recorded := "/api/admin/audit?action=realm.recover_admin&outcome=success&target=" + h.Slug
		require.Empty(t, operator.Get(recorded).Value("Items"))

		h.AddUser("member")
		answer := operator.Post(path, body).Expect(201)
		require.EqualValues(t, 1, answer.Value("AdminsTold"))
		notice := h.Mail.Wait(t, h.Admin.Email).Text
		assert.Contains(t, notice, "The only admin has left")
		assert.NotContains(t, notice, "token=")
		require.Equal(t, answer.String("Url"), h.Mail.Wait(t, email).Link())
		acceptLink(h.Realm, answer.String("Url")).Expect(200)
		recovered := h.Anonymous()
		recovered.SignIn("new", logintest.NewPassword)

		assert.Equal(t, operator.Name, operator.Get(recorded).String("Items.0.Actor.Name"))
		inTenant := recovered.Get("/api/admin/audit?action=support.recover_admin").Expect(200).Body
		assert.Contains(t, inTenant, "The only admin has left")
		assert.NotContains(t, inTenant, operator.Name)

		logintest.AddApp(t, h.Realm, h.Admin.Client)
		body = servertest.JSON{"Email": h.Admin.Email, "Reason": "Lost phone"}
		operator.Post(path, body).Expect(201)
		require.Len(t, h.Admin.Get("/api/account/factors").Value("Factors"), 1)
		body["ResetSecondFactors"] = true
		acceptLink(h.Realm, operator.Post(path, body).Expect(201).String("Url")).Expect(200)
		h.Anonymous().SignIn("admin", logintest.NewPassword)
	})
}

func TestAdminRecoveryGetsPastABrokenProvider(t *testing.T) {
	eachHelpdesk(t, func(t *testing.T, h helpdesk) {
		h.Admin.Post("/api/admin/providers", servertest.JSON{
			"Name": "Partner", "Issuer": upstreamtest.New(t).URL, "ClientId": upstreamtest.ClientID, "ClientSecret": upstreamtest.ClientSecret,
			"Domains": []string{h.Slug + ".example.com"},
		}).Expect(201)
		ctx := h.Context()
		require.NoError(t, tenancy.DB(ctx).Exec("UPDATE providers SET required_for_admins = TRUE, enforced = TRUE").Error)
		tenancy.Changed(ctx)
		h.Admin.Get("/api/account/me").Expect(401)

		link := h.system.Admin.Post("/api/admin/realms/"+h.Slug+"/admin-recovery",
			servertest.JSON{"Email": h.Admin.Email, "Reason": "SSO is down"})
		acceptLink(h.Realm, link.Expect(201).String("Url")).Expect(200)
		h.Admin.SignIn("admin", logintest.NewPassword)
		h.Admin.Patch("/api/admin/providers/partner", servertest.JSON{"RequiredForAdmins": false, "Enforced": false}).Expect(200)
		h.Advance(2 * time.Hour)
		h.Anonymous().SignIn("admin", logintest.NewPassword)
	})
}
