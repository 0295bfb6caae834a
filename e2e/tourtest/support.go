package tourtest

import (
	"net/http"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/tenancy"
)

// leaveSupport leaves a support session, a proved address, a claim to a domain, and the realm's copy of its usage.
func (s Stage) leaveSupport(admin *servertest.Client, k *Keepsakes) {
	create(admin, "/api/admin/support-access", object{"Hours": 1})
	inSystem, err := s.Product.Realms.Operate(s.T.Context(), tenancy.SystemSlug)
	require.NoError(s.T, err)
	link, err := s.Product.Support.Start(inSystem, Slug, "A tour")
	require.NoError(s.T, err)
	staff := s.Browser()
	staff.Open(link.URL).Expect(http.StatusOK)
	k.Support = cookiesOf(staff)

	create(admin, "/api/admin/users", object{"UserName": "proved", "Email": "proved@example.com", "MailOnly": true})
	s.acceptInvite(servertest.TokenOf(s.Link("proved@example.com")))

	// The tour has no DNS, so this claim is one that is no longer looked up by itself.
	require.NoError(s.T, tenancy.DB(s.Operator()).Exec(`INSERT INTO own_domains (name, purpose, token, state, last_problem, created_at)
		VALUES ('acme.test', 'email', 'tour', 'pending', '', ?)`, s.Now().UTC()).Error)
	require.NoError(s.T, s.Product.Usage.Reconcile(s.Operator()))
}

func (s Stage) resumeSupport(admin *servertest.Client, k Keepsakes) {
	if len(k.Support) == 0 {
		return
	}
	s.browserWith(k.Support).Get("/api/admin/users").Expect(http.StatusOK)
	require.Equal(s.T, "pending", admin.Get("/api/admin/domains/acme.test").Expect(http.StatusOK).String("State"))
}
