package admission_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/e2e/tourtest"
	"realmgate/oauth/oauthtest"
	"realmgate/rbac"
	"realmgate/realms/login/logintest"
)

func TestTheLastAdminMustBeAbleToPassTheSecondStep(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		system, realm, second := w.System(t).Admin, "/api/admin/realms/"+w.Slug, "second-"+w.Host
		tourtest.AddPasskey(t, w.Admin.Client, w.Admin.ID)
		system.Patch(realm, JSON{"Domains": []string{second}}).ExpectProblem(409, "User.LastAdmin")
		system.Patch(realm, JSON{"Domains": []string{w.Host, second}}).Expect(200)
		system.Patch(realm, JSON{"Domains": []string{w.Host}}).Expect(200)

		stuck := w.NewUser("stuck", rbac.Admin)
		tourtest.AddPasskey(t, stuck.Client, stuck.ID)
		w.exec("UPDATE factors SET domain = 'gone.example.com' WHERE user_id = ?", stuck.ID)
		w.deputy.Patch(usersAPI+w.Admin.ID, JSON{"IsActive": false}).ExpectProblem(409, "User.LastAdmin")

		logintest.RecoveryCodes(w.Admin.Client)
		system.Patch(realm, JSON{"Domains": []string{second}}).Expect(200)
	})
}

func TestADomainThatIsAddedAgainRevivesNoToken(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		system, second := r.System(t).Context(), "second-"+r.Host
		there := servertest.NewClient(t, r.Address, strings.Replace(r.Issuer, r.Host, second, 1))
		for _, format := range []string{"jwt", "opaque"} {
			app := oauthtest.Register(t, r, JSON{"AccessTokenFormat": format, "GrantTypes": []string{"client_credentials"}})
			var earlier []string
			for range 2 {
				_, err := r.Realms.AddDomain(system, r.Slug, second)
				require.NoError(t, err)
				token := oauthtest.Existing(t, there, app.ID, app.Secret).Own()
				require.True(t, app.Active(token))
				require.False(t, slices.ContainsFunc(earlier, app.Active))
				earlier = append(earlier, token)
				_, err = r.Realms.RemoveDomain(system, r.Slug, second)
				require.NoError(t, err)
			}
		}
	})
}
