package console_test

import (
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/tenancy/audit"
)

func eventsOf(r *servertest.Realm, query string) []audit.Event {
	var list struct{ Items []audit.Event }
	r.Admin.Get("/api/admin/audit?" + query).Expect(http.StatusOK).Decode(&list)
	return list.Items
}

func actionsOf(r *servertest.Realm, query string) (actions []string) {
	for _, e := range eventsOf(r, query) {
		actions = append(actions, e.Action+" "+string(e.Outcome))
	}
	return actions
}

func TestOneFilterFindsAllByOrAboutAPerson(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		kim := r.NewUser("kim")
		r.NewUser("kimberly")
		one := "/api/admin/users/" + kim.ID
		kim.Get("/api/admin/users").Expect(http.StatusForbidden)
		r.Anonymous().Post("/api/account/login", servertest.JSON{"UserName": kim.Email, "Password": "wrong"}).Expect(http.StatusUnauthorized)
		r.Admin.Patch(one, servertest.JSON{"UserName": "kberg", "Email": "kb@example.com", "Firstname": "Kim", "Lastname": "Bérg"}).Expect(200)

		all := []string{"user.update success", "security.login failure", "user.list denied", "security.login success", "user.create success"}
		for _, person := range []string{kim.ID, "KBerg", "kb@example.com", "kim", kim.Email, "berg kim"} {
			assert.Equal(t, all, actionsOf(r, "person="+url.QueryEscape(person)), person)
		}
		assert.Equal(t, []string{"user.list denied", "security.login success"}, actionsOf(r, "actor=kb@example.com"))
		assert.Empty(t, actionsOf(r, "person=nobody"))

		r.Admin.Get("/api/admin/audit/export?person=kb@example.com&actoin=x").Expect(http.StatusBadRequest)
		assert.Contains(t, r.Admin.Get("/api/admin/audit/export?format=csv&person=kb@example.com").Body, "wrong-password")
		assert.Contains(t, r.Admin.Get("/api/admin/audit?action=audit.export&outcome=success").Body, "kb@example.com")

		r.Admin.Delete(one).Expect(http.StatusNoContent)
		assert.Equal(t, append([]string{"user.delete success"}, all...), actionsOf(r, "person=kb@example.com"))
		r.Admin.Post(one+"/erase", nil).Expect(http.StatusNoContent)
		assert.NotContains(t, r.Admin.Get("/api/admin/audit").Body, "kb@example.com")
		assert.Equal(t, true, r.Admin.Get("/api/admin/audit/verify").Value("Intact"))
	})
}

func TestDaysAreInTheZoneThatIsAskedFor(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		at := eventsOf(r, "action=security.login")[0].OccurredAt
		// These two zones are 25 hours apart, so they never share a date.
		zones := []string{"Pacific/Kiritimati", "Pacific/Pago_Pago"}
		for i, name := range zones {
			zone, err := time.LoadLocation(name)
			require.NoError(t, err)
			day := at.In(zone).Format(time.DateOnly)
			query := "action=security.login&from=" + day + "&to=" + day + "&tz="
			assert.Len(t, eventsOf(r, query+name), 1, name)
			assert.Empty(t, eventsOf(r, query+zones[1-i]), name)
		}
		r.Admin.Get("/api/admin/audit?tz=Mars/Olympus").Expect(http.StatusBadRequest)
	})
}

func TestAnEmptyRetentionIsRefused(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const retention = "/admin/audit/retention"
		r.Admin.Patch("/api"+retention, servertest.JSON{"Days": 30}).Expect(http.StatusOK)
		r.Admin.Open(retention).Submit("Save", url.Values{"Days": {" "}}).Expect(http.StatusBadRequest)
		r.Admin.Patch("/api"+retention, servertest.JSON{"Days": nil}).Expect(http.StatusBadRequest)
		assert.Equal(t, "30", r.Admin.Get("/api"+retention).String("Days"))
	})
}

func TestTheTrailOfAGroup(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		post := func(path string, body servertest.JSON) string {
			return r.Admin.Post(path, body).Expect(http.StatusCreated).String("Id")
		}
		post("/api/admin/roles", servertest.JSON{"Name": "editor"})
		staff := post("/api/admin/groups", servertest.JSON{"Name": "staff", "Roles": []string{"editor"}})
		post("/api/admin/groups", servertest.JSON{"Name": "night", "Groups": []string{"staff"}})
		kim := post("/api/admin/users", servertest.JSON{"UserName": "kim", "Groups": []string{"staff"}})
		lee, members := r.AddUser("lee"), "/api/admin/groups/staff/members/"
		r.Admin.Do(http.MethodPut, members+lee.ID, nil).Expect(http.StatusNoContent)
		r.Admin.Delete(members + lee.ID).Expect(http.StatusNoContent)
		r.Admin.WithHeader("Content-Type", "text/csv").Post("/api/admin/import/users", "UserName,Groups\nlee,staff\nmo,staff\nnia,night\n").Expect(200)
		r.Admin.Delete("/api/admin/users/" + kim).Expect(http.StatusNoContent)
		r.Admin.Delete("/api/admin/groups/staff").Expect(http.StatusNoContent)

		const joined, left = "group.add_member success", "group.remove_member success"
		assert.Equal(t, []string{"group.delete success", left, left, joined, left, joined, joined, joined, "group.create success"},
			actionsOf(r, "target="+staff))
		assert.Contains(t, eventsOf(r, "action=user.delete")[0].Changes, audit.Change{Field: "Groups", Before: []byte(`["staff"]`), After: []byte("null")})
		assert.Subset(t, eventsOf(r, "action=group.delete")[0].Changes, []audit.Change{
			{Field: "AffectedUsers", Before: []byte("3"), After: []byte("null")},
			{Field: "AffectedGroups", Before: []byte(`["night"]`), After: []byte("null")},
		})
		assert.Equal(t, left, actionsOf(r, "person=mo")[0], "the loss of a deleted group is something that was done to them")
		assert.Contains(t, r.Admin.Open("/admin/audit?target="+staff).Text(), "group: lee, mo")
	})
}
