package directory_test

import (
	"fmt"
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

// found pages through a list of users, and checks its count on the way.
func found(t *testing.T, r *Realm, path string, limit int, between func()) (names []string) {
	t.Helper()
	var counts []int64
	for cursor, more := "", true; more; more = cursor != "" {
		between()
		var page users.Page
		r.Admin.Get(fmt.Sprintf("%s&limit=%d&cursor=%s", path, limit, cursor)).Expect(http.StatusOK).Decode(&page)
		for _, user := range page.Items {
			names = append(names, user.UserName)
		}
		cursor, counts = page.NextCursor, append(counts, page.TotalCount)
	}
	for _, count := range counts {
		assert.EqualValues(t, len(names), count, path)
	}
	return names
}

func unindexedUsers(t testing.TB, r *Realm) (n int64) {
	t.Helper()
	require.NoError(t, tenancy.DB(r.Context()).Table("users").Where("NOT words_indexed").Count(&n).Error)
	return n
}

func TestSearchFindsAnyWord(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		r.Admin.Post(groupsAPI, JSON{"Name": "all"}).Expect(http.StatusCreated)
		for _, p := range []users.Profile{
			{UserName: "kk", Email: "k.kowalski@contoso.test"}, {UserName: "jg", Firstname: "José", Lastname: "García López"},
			{UserName: "ap", Email: "a@contoso.test", Firstname: "Anna", Lastname: "Patel"},
			{UserName: "aa", Email: "anna@contoso.example", Firstname: "Anna Annabel", Lastname: "Test"},
			{UserName: "ob", Firstname: "Søren-Łukasz", Lastname: "O’Brien"}, {UserName: "ru", Firstname: "Алёна", Lastname: "山田"},
		} {
			create(r.Admin.Client, usersAPI, JSON{
				"UserName": p.UserName, "Email": p.Email, "Firstname": p.Firstname, "Lastname": p.Lastname, "Groups": list("all"), "SendInvite": false,
			})
		}
		require.Zero(t, unindexedUsers(t, r))
		asReleased := func() {
			require.NoError(t, tenancy.DB(r.Context()).Exec("UPDATE users SET words_indexed = FALSE WHERE user_name <> 'ap'").Error)
		}
		for q, want := range map[string][]string{
			"kowalski": {"kk"}, "GARCIA": {"jg"}, "lópez jose": {"jg"}, "patel anna": {"ap"}, "Patel, A.": {"ap"}, "ann": {"aa", "ap"},
			"@contoso.test": {"ap", "kk"}, "contoso test": {"aa", "ap", "kk"}, "a@contoso": {"ap"}, "kowalski@contoso.test": {"kk"},
			"lukasz soren": {"ob"}, "obrien": {"ob"}, "o'brien": {"ob"}, "山 алена": {"ru"}, "anna kowalski": nil, "zz": nil,
		} {
			path := usersAPI + "?q=" + url.QueryEscape(q)
			assert.ElementsMatch(t, want, found(t, r, path, 50, func() {}), q)
			assert.ElementsMatch(t, want, found(t, r, path, 1, func() {}), q)
			assert.ElementsMatch(t, want, found(t, r, path, 1, asReleased), "%s, before indexing", q)
			r.RunJobs()
		}
		for _, prepare := range []func(){func() {}, asReleased} {
			assert.Equal(t, list("jg"), found(t, r, groupsAPI+"/all/members?q=garcia+jose", 50, prepare))
			assert.Equal(t, list("kk"), found(t, r, groupsAPI+"/all/members?q=walsk", 50, prepare))
		}
	})
}

func TestSearchFollowsWhoeverWrites(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		search := func(q string) []string { return found(t, r, usersAPI+"?q="+q, 50, func() {}) }
		kim := create(r.Admin.Client, usersAPI, JSON{"UserName": "kim", "Lastname": "van Berg"})
		r.Admin.Patch(kim, JSON{"Lastname": "de Vries"}).Expect(http.StatusOK)
		require.Zero(t, unindexedUsers(t, r))
		assert.Empty(t, search("berg"))

		// A binary that knows nothing of the index renames one user and adds others.
		rename := "UPDATE users SET lastname = 'ter Horst', lastname_key = 'ter horst', full_name_key = 'ter horst' WHERE user_name = 'kim'"
		require.NoError(t, tenancy.DB(r.Context()).Exec(rename).Error)
		seed(t, r, 1100)
		for range 2 {
			assert.Empty(t, search("vries"))
			assert.Equal(t, list("kim"), search("horst"))
			assert.Equal(t, list("user001099"), search("family001099+given"))
			assert.Equal(t, true, r.Admin.Get(usersAPI+"?q=example").Value("MoreMatches"))
			r.RunJobs()
		}
		r.Admin.Delete(kim).Expect(http.StatusNoContent)
		var left int64
		require.NoError(t, tenancy.DB(r.Context()).Table("user_words").Where("word IN ('horst', 'vries')").Count(&left).Error)
		assert.Zero(t, left)
	})
}

func TestUserFilters(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		nest(r)
		create(r.Admin.Client, usersAPI, JSON{"UserName": "ann", "Email": "Ann@example.com", "Lastname": "de Wit", "Groups": list("night shift")})
		create(r.Admin.Client, usersAPI, JSON{"UserName": "anna", "Email": "anna@example.com", "Lastname": "de Wit", "IsActive": false})
		create(r.Admin.Client, usersAPI, JSON{"UserName": "bo", "Roles": list("editor"), "Password": otherPassword})
		for query, want := range map[string][]string{
			"email=ANN@example.com": {"ann"}, "email=ann": nil, "userName=Ann": {"ann"}, "isActive=false": {"anna"},
			"isActive=true": {"admin", "ann", "bo"}, "state=pending": {"ann"}, "state=active": {"admin", "bo"},
			"role=viewer": {"ann", "bo"}, "group=Staff": {"ann"}, "role=viewer&state=active": {"bo"}, "role=viewer&group=staff": {"ann"},
			"q=ann&role=viewer": {"ann"}, "q=wit&group=staff": {"ann"}, "q=wit&isActive=false": {"anna"},
		} {
			assert.Equal(t, want, found(t, r, usersAPI+"?"+query, 1, func() {}), query)
		}
		for _, query := range []string{"email=", "role=nothing", "group=nothing", "isActive=yes", "username=ann", "state=pending&isActive=false"} {
			r.Admin.Get(usersAPI + "?" + query).Expect(http.StatusBadRequest)
		}
		r.Admin.Get("/api/admin/export/users?role=viewer").Expect(http.StatusBadRequest)
		assert.Contains(t, r.Admin.Open("/admin/users?role=viewer&state=pending").Text(), "1 result")
		assert.Contains(t, r.Admin.Open("/admin/users?group=nothing").Text(), `There is no group "nothing"`)
	})
}
