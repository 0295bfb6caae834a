package tourtest

import (
	"context"
	"net/http"
	"net/url"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/tenancy"
)

const (
	draftPage, draftName = "/admin/users/_new", "half-typed"
	importPage           = "/admin/import/users"
)

// Operator returns the operator's context in the realm, as a command has it.
func (s Stage) Operator() context.Context {
	ctx, err := s.Product.Realms.Operate(s.T.Context(), Slug)
	require.NoError(s.T, err)
	return ctx
}

// leaveUnderWay stops halfway through what the realm stores for a day at most.
func (s Stage) leaveUnderWay(admin *servertest.Client, k *Keepsakes) {
	deputyID := create(admin, "/api/admin/users", object{"UserName": "deputy", "Password": servertest.Password, "Roles": []string{rbac.Admin}}).String("Id")
	deputy := s.Browser()
	deputy.SignIn("deputy", servertest.Password)
	require.NoError(s.T, tenancy.DB(s.Operator()).Exec("UPDATE sessions SET auth_time = ? WHERE user_id = ?", s.Now().Add(-2*rbac.RecentSignIn), deputyID).Error)
	form := deputy.Open(draftPage)
	stepUp := form.Submit(form.Find("main form button[type=submit]").Last().Text(), url.Values{
		"UserName": {draftName}, "Password": {DraftPassword}, "Roles": {rbac.Manager},
	})
	require.Equal(s.T, "/login", stepUp.URL.Path)
	k.Draft = cookiesOf(deputy)

	late := s.Browser()
	late.SignIn("deputy", servertest.Password)
	form = late.Open("/admin/users/" + deputyID)
	late.Post("/api/account/logout", nil).Expect(http.StatusNoContent)
	require.Contains(s.T, form.Submit("Save", url.Values{"Firstname": {draftName}}).Text(), "what you typed comes back")
	require.NoError(s.T, admission.AddDomains(s.Operator(), []string{"next.example.com"}))

	_, fields := admin.Upload(importPage, url.Values{"csrf_token": {admin.CSRF}}, "UserName\npreviewed\n").Expect(http.StatusOK).FormTo(importPage + "/confirm")
	k.Upload = fields.Get("Upload")

	s.requiringProvider(*k, func() {
		adminID := s.Browser().WithBearer(k.APIToken).Get("/api/account/me").String("Id")
		require.NoError(s.T, s.Product.Federation.Exempt(s.Operator(), adminID))
	})

	create(admin, "/api/admin/users", object{"UserName": "queued", "Email": "queued@example.com", "SendInvite": true})
	admin.WithHeader("Content-Type", "text/csv").Post("/api/admin/import/users?invite=true", "UserName,Email\npromised,promised@example.com\n").Expect(http.StatusOK)
}

func (s Stage) resumeUnderWay(admin *servertest.Client, k Keepsakes) {
	deputy := s.browserWith(k.Draft)
	require.Equal(s.T, draftName, deputy.Open(draftPage).Find("[name=UserName]").AttrOr("value", ""))

	admin.Post(importPage+"/confirm", url.Values{"csrf_token": {k.CSRF}, "Upload": {k.Upload}}).Expect(http.StatusOK)
	require.Equal(s.T, "previewed", admin.Get("/api/admin/users?q=previewed").String("Items.0.UserName"))

	s.requiringProvider(k, func() {
		admin.Get("/api/account/me").Expect(http.StatusOK)
		deputy.Get("/api/account/me").Expect(http.StatusUnauthorized)
	})

	for _, to := range []string{"queued@example.com", "promised@example.com"} {
		s.acceptInvite(servertest.TokenOf(s.Link(to)))
	}
}

// requiringProvider runs fn while admins must sign in upstream, unless they are exempt.
func (s Stage) requiringProvider(k Keepsakes, fn func()) {
	script := s.Browser().WithBearer(k.APIToken)
	script.Patch("/api/admin/providers/partner", object{"RequiredForAdmins": true}).Expect(http.StatusOK)
	fn()
	script.Patch("/api/admin/providers/partner", object{"RequiredForAdmins": false}).Expect(http.StatusOK)
}
