package realms_test

import (
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/rbac"
	"realmgate/tenancy"
)

func TestMetadataIsKeptFilteredAndSearched(t *testing.T) {
	eachSystem(t, func(t *testing.T, system *servertest.Realm) {
		slug, customer := servertest.Unique("acme"), servertest.Unique("cus")
		one, body := "/api/admin/realms/"+slug, newRealm(slug)
		body["Metadata"] = object{"plan": "pro", "customer": customer}
		system.Admin.Post("/api/admin/realms", body).Expect(201)
		for query, count := range map[string]string{
			"q=" + customer: "1", "metadata=customer:" + customer: "1", "metadata=plan&metadata=customer%3D" + customer: "1",
			"metadata=plan:free&metadata=customer:" + customer: "0", "metadata=region&q=" + slug: "0",
		} {
			require.Equal(t, count, system.Admin.Get("/api/admin/realms?"+query).Expect(200).String("TotalCount"), query)
		}
		system.Admin.Get("/api/admin/realms?metadata.plan=pro").Expect(400)
		require.Contains(t, system.Admin.Open("/admin/realms?metadata=customer%3D"+customer).Expect(200).Text(), slug)

		for _, bad := range []object{{"a b": "x"}, {"": "x"}, {"plan": "a\nb"}, {"plan": strings.Repeat("x", 256)}} {
			system.Admin.Patch(one, object{"Metadata": bad}).Expect(400)
		}
		require.Equal(t, "pro", system.Admin.Patch(one, object{"Description": "Kept"}).Expect(200).String("Metadata.plan"))
		page := system.Admin.Open("/admin/realms/" + slug)
		require.Contains(t, page.Submit("Save metadata", url.Values{"Metadata": {"plan"}}).Expect(400).Text(), "as key=value")
		page.Submit("Save metadata", url.Values{"Metadata": {"plan = team=5"}}).Expect(200)
		require.Equal(t, map[string]any{"plan": "team=5"}, system.Admin.Get(one).Value("Metadata"))
		require.Nil(t, system.Admin.Patch(one, object{"Metadata": object{}}).Expect(200).Value("Metadata"))
		require.Nil(t, system.Admin.Get(one).Value("Metadata"))
	})
}

func TestACreateOnlyTokenDoesNothingElse(t *testing.T) {
	eachSystem(t, func(t *testing.T, system *servertest.Realm) {
		token := system.NewUser(servertest.Unique("signup"), rbac.Provisioner).
			Post("/api/account/tokens", object{"Name": "sign-up", "Permissions": []rbac.Permission{rbac.RealmCreate}}).Expect(201).String("Token")
		signUp, slug := system.Anonymous().WithBearer(token), servertest.Unique("acme")
		signUp.Post("/api/admin/realms", newRealm(slug)).Expect(201)
		signUp.Post("/api/admin/realms", newRealm(slug)).ExpectProblem(409, "Realm.SlugTaken")
		signUp.Post("/api/admin/realms", newRealm(servertest.Unique("other"), slug+".localhost")).ExpectProblem(409, "Realm.DomainTaken")
		for _, route := range system.Router.Table() {
			if !route.IsPage && route.Access.Authenticated() && route.Name != "realm.create" && route.Path != "/api/account/me" {
				path := strings.NewReplacer("{slug}", slug, "{", "", "}", "").Replace(route.Path)
				signUp.Do(route.Method, path, nil).ExpectProblem(403, "Auth.Forbidden")
			}
		}
	})
}

func TestOnlyTheSystemRealmGetsTheFleetsRoles(t *testing.T) {
	servertest.Each(t, func(t *testing.T, tenant *servertest.Realm) {
		require.NoError(t, tenant.RBAC.AddMissingRoles(tenant.Context()))
		require.NotContains(t, tenant.Admin.Get("/api/admin/roles").Expect(200).Body, "control-plane")

		system := tenant.System(t)
		require.NoError(t, tenancy.DB(system.Context()).Exec("DELETE FROM roles WHERE name = ?", rbac.Billing).Error)
		require.NoError(t, system.RBAC.AddMissingRoles(system.Context()))
		billing := system.NewUser(servertest.Unique("billing"), rbac.Billing)
		require.ElementsMatch(t, []any{string(rbac.RealmRead), string(rbac.UsageRead)}, billing.Get("/api/account/me").Value("Permissions"))
	})
}
