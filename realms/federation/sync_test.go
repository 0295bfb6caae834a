package federation_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	goldap "github.com/go-ldap/ldap/v3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/testenv/ldaptest"
	"realmgate/rbac"
)

// staffLDIF has the people p0, p1 and so on, and p0 in the group it by way of the group team. The
// entries before them are enough to fill a page without getting accounts, as they are disabled.
func staffLDIF(disabled, people int) string {
	var ldif strings.Builder
	for i := range disabled {
		fmt.Fprintf(&ldif, "dn: %s\nobjectClass: person\nobjectClass: extensibleObject\ncn: off%d\nsn: Off\nuserAccountControl: 514\n\n",
			dn(fmt.Sprint("cn=off", i)), i)
	}
	for i := range people {
		fmt.Fprintf(&ldif, "dn: %s\nobjectClass: inetOrgPerson\nobjectClass: extensibleObject\ncn: p%[2]d\nuid: p%[2]d\nsn: Lee\n"+
			"mail: p%[2]d@corp.example\nuserPassword: %s\n\n", dn(fmt.Sprint("cn=p", i)), i, directoryPassword)
	}
	for group, member := range map[string]string{"team": "CN=P0", "it": "cn=team"} {
		fmt.Fprintf(&ldif, "dn: %s\nobjectClass: groupOfNames\ncn: %s\nmember: %s\nmember: %s\n\n", dn("cn="+group), group, dn(member),
			dn("cn=it"))
	}
	return ldif.String()
}

func awaitSync(t testing.TB, r *servertest.Realm) *servertest.Response {
	return awaitSyncOf(t, r, corp)
}

// awaitSyncOf returns the status once no sync is due or running. A background worker may be the one that runs it.
func awaitSyncOf(t testing.TB, r *servertest.Realm, provider string) *servertest.Response {
	t.Helper()
	for deadline := time.Now().Add(time.Hour); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		_, err := r.Federation.RunSyncs(r.Context())
		require.NoError(t, err)
		status := r.Admin.Get(provider + "/sync").Expect(200)
		if !slices.Contains([]string{"due", "reading", "applying"}, status.String("State")) {
			return status
		}
	}
	t.Fatal("the sync did not end")
	return nil
}

func syncNow(t testing.TB, r *servertest.Realm, request any) *servertest.Response {
	t.Helper()
	r.Admin.Post(corp+"/sync", request).Expect(202)
	return awaitSync(t, r)
}

func outcome(status *servertest.Response) string {
	return fmt.Sprint(status.Value("State"), " +", status.Value("Counts.Created"), " ~", status.Value("Counts.Updated"),
		" -", status.Value("Counts.Disabled"), " !", status.Value("Counts.Skipped"))
}

func accountOf(r *servertest.Realm, name string) *servertest.Response {
	return r.Admin.Get(usersAPI + "/" + r.Admin.Get(usersAPI+"?userName="+name).String("Items.0.Id"))
}

func replace(t testing.TB, conn *goldap.Conn, entry, attribute string, values ...string) {
	change := goldap.NewModifyRequest(entry, nil)
	change.Replace(attribute, values)
	require.NoError(t, conn.Modify(change))
}

func TestScheduledSync(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		server := ldaptest.Start(t, staffLDIF(495, 12))
		edit := server.Edit(t)
		taken := r.AddUser("taken")
		r.Admin.Patch(usersAPI+"/"+taken.ID, body{"Email": "p11@corp.example"}).Expect(200)
		r.Admin.Post(providers, directoryInput(server, body{"SyncMinutes": 5})).Expect(400)
		r.Admin.Post(providers, directoryInput(server, body{"SyncMinutes": 60})).Expect(201)
		first := awaitSync(t, r)
		assert.Equal(t, []any{"done +11 ~0 -0 !1", 507.0}, []any{outcome(first), first.Value("Counts.People")}, "over two pages")
		skipped := r.Admin.Get(corp + "/log?failed=true")
		assert.Equal(t, []any{"Identity.NotLinked", "p11@corp.example"}, []any{skipped.Value("Items.0.Code"), skipped.Value("Items.0.Person")})
		assert.Equal(t, []any{rbac.Auditor}, accountOf(r, "p0").Value("Roles"), "through a nested group")
		r.Admin.Patch(usersAPI+"/"+accountOf(r, "p4").String("Id"), body{"Firstname": "Ours"}).ExpectProblem(409, "User.Managed")
		r.Admin.Patch(usersAPI+"/"+accountOf(r, "p5").String("Id"), body{"IsActive": false}).Expect(200)
		leaver, _ := byPassword(r, "p1", directoryPassword)
		leaver.Get("/api/account/me").Expect(200)

		require.NoError(t, edit.Del(goldap.NewDelRequest(dn("cn=p1"), nil)))
		replace(t, edit, dn("cn=p2"), "userAccountControl", "514")
		replace(t, edit, dn("cn=p3"), "sn", "Ng")
		replace(t, edit, dn("cn=team"), "member", dn("cn=p4"))
		assert.Equal(t, first.Value("StartedAt"), awaitSync(t, r).Value("StartedAt"), "not before its time")
		r.Advance(time.Hour)
		r.Admin.SignIn("admin", servertest.Password)
		assert.Equal(t, "done +0 ~3 -2 !1", outcome(awaitSync(t, r)))
		expectAnonymous(leaver)
		assert.Equal(t, []any{[]any{}, "Ng", []any{rbac.Auditor}},
			[]any{accountOf(r, "p0").Value("Roles"), accountOf(r, "p3").Value("Lastname"), accountOf(r, "p4").Value("Roles")})

		replace(t, edit, dn("cn=p2"), "userAccountControl", "512")
		assert.Equal(t, "done +0 ~1 -0 !1", outcome(syncNow(t, r, nil)))
		assert.Equal(t, []any{true, false}, []any{accountOf(r, "p2").Value("IsActive"), accountOf(r, "p5").Value("IsActive")},
			"it enables only whom it has disabled")

		byPassword(r, "p6", "a-wrong-password")
		log := r.Admin.Get(corp + "/log")
		assert.Equal(t, []any{"Directory.WrongPassword", "p6"}, []any{log.Value("Items.0.Code"), log.Value("Items.0.Person")})
		assert.NotRegexp(t, "a-wrong-password|"+directoryPassword+"|"+ldaptest.BindPassword, log.Body)
	})
}

func TestASyncThatIsInDoubtRemovesNobody(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		server := ldaptest.Start(t, staffLDIF(15, 10))
		r.Admin.Post(providers, directoryInput(server, nil)).Expect(201)
		assert.Equal(t, "never", awaitSync(t, r).String("State"))
		assert.Equal(t, "done +10 ~0 -0 !0", outcome(syncNow(t, r, nil)))
		active := func() any { return r.Admin.Get(usersAPI + "?isActive=true").Value("TotalCount") }
		change := func(settings body) { r.Admin.Patch(corp, body{"Ldap": settings}).Expect(200) }

		change(body{"BindDn": ldaptest.StintedDN})
		assert.Equal(t, "Directory.IncompleteRead", syncNow(t, r, body{"MayDisable": 100}).String("Code"))
		change(body{"BindDn": ldaptest.BindDN, "GroupBaseDn": dn("cn=p0")})
		assert.Equal(t, "Directory.IncompleteRead", syncNow(t, r, nil).String("Code"), "no group can be seen")
		assert.Equal(t, []any{11.0, []any{rbac.Auditor}}, []any{active(), accountOf(r, "p0").Value("Roles")})

		change(body{"GroupBaseDn": "", "UserFilter": "(|(uid=p0)(uid=p1)(uid=p2)(uid=p3))"})
		held := syncNow(t, r, body{"MayDisable": 5})
		assert.Equal(t, []any{"held", 6.0, "p4", 11.0},
			[]any{held.Value("State"), held.Value("Counts.Leaving"), held.Value("Leavers.0"), active()})
		assert.Contains(t, r.Admin.Open("/admin/providers").Text(), "The last sync of corp has stopped.")
		assert.Contains(t, r.Mail.Wait(t, r.Admin.Email).Text, "would disable many people")
		r.Admin.Post(rolesAPI, body{"Name": "connections", "Permissions": []string{"idp:provider:write"}}).Expect(201)
		r.NewUser("clerk", "connections").Post(corp+"/sync", body{"MayDisable": 6}).ExpectProblem(403, "Auth.Escalation")
		r.Admin.Open("/admin/providers/corp/sync").Submit("Disable them", nil).Expect(200)
		assert.Equal(t, "done +0 ~0 -6 !0", outcome(awaitSync(t, r)))

		server.Stop()
		assert.Equal(t, "Upstream.Unreachable", syncNow(t, r, nil).String("Code"))
		assert.Equal(t, 6.0, active())
	})
}
