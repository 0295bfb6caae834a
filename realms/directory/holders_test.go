package directory_test

import (
	"encoding/csv"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/rbac"
)

// nest makes night shift → staff → editor → viewer, in which editor may read users.
func nest(r *Realm) {
	create(r.Admin.Client, rolesAPI, JSON{"Name": "viewer"})
	create(r.Admin.Client, rolesAPI, JSON{"Name": "editor", "Includes": list("viewer"), "Permissions": list("idp:user:read")})
	create(r.Admin.Client, groupsAPI, JSON{"Name": "staff", "Roles": list("editor")})
	create(r.Admin.Client, groupsAPI, JSON{"Name": "night shift", "Groups": list("staff")})
}

func importWorkers(r *Realm, n int) {
	file := "UserName,Firstname,Lastname,Email,Groups\n"
	for i := range n {
		file += fmt.Sprintf("worker%03d,José,García %d,worker%03d@example.com,night shift\n", i, i, i)
	}
	r.Admin.WithHeader("Content-Type", "text/csv").Post("/api/admin/import/users", file).Expect(http.StatusOK)
}

func TestEveryHolderIsListedWithThePath(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		nest(r)
		importWorkers(r, 120)
		r.AddUser("direct", "viewer")
		reader := r.NewUser("=reader", "editor", "viewer")
		for id, field := range map[string]string{"robot": "AdminRoles", "service": "ServiceRoles"} {
			role := map[string]string{"robot": "editor", "service": "viewer"}[id]
			r.Admin.Post("/api/admin/clients", JSON{"ClientId": id, "GrantTypes": list("client_credentials"), field: list(role)}).Expect(201)
		}
		const viewer = rolesAPI + "/viewer"
		assert.Equal(t, "2", r.Admin.Get(viewer+"/users").String("TotalCount"))
		assert.Equal(t, "122", r.Admin.Get(viewer+"/users?effective=true").String("TotalCount"))

		for _, limit := range []int{1, 2, 50} {
			paths := map[string]string{}
			for cursor, pages := "", 0; pages == 0 || (cursor != "" && pages < 6); pages++ {
				var page struct {
					Items []struct {
						Name  string
						Paths []rbac.Path
					}
					TotalCount int
					NextCursor string
				}
				r.Admin.Get(fmt.Sprintf("%s/holders?limit=%d&cursor=%s", viewer, limit, cursor)).Expect(http.StatusOK).Decode(&page)
				for _, h := range page.Items {
					paths[h.Name] = fmt.Sprint(h.Paths)
				}
				cursor = page.NextCursor
				require.Equal(t, 124, page.TotalCount)
			}
			assert.Len(t, paths, min(6*limit, 124))
			assert.Subset(t, paths, map[string]string{
				"robot": "[editor → viewer]", "service": "[viewer]", "=reader": "[viewer editor → viewer]",
				"worker000": "[night shift → staff → editor → viewer]",
			})
		}

		rows, err := csv.NewReader(strings.NewReader(r.Admin.Get(viewer + "/holders/export").Expect(http.StatusOK).Body)).ReadAll()
		require.NoError(t, err)
		require.Len(t, rows, 125)
		assert.Equal(t, "'=reader", rows[3][2])
		assert.Equal(t, "night shift → staff → editor → viewer", rows[124][6])
		assert.Len(t, r.Events("role.export_holders"), 1)

		const permission = "/api/admin/permissions/idp:user:read/holders"
		assert.Equal(t, "123", r.Admin.Get(permission).String("TotalCount"), "the workers, the reader, the admin and the robot")
		assert.Equal(t, "1", r.Admin.Get(permission+"?q=garcia+119").String("TotalCount"))
		r.Admin.Get("/api/admin/permissions/control-plane:realm:read/holders").Expect(http.StatusNotFound)
		assert.Equal(t, true, reader.Get(permission).Value("ClientsWithheld"))
		assert.NotContains(t, reader.Get(permission).Body, "robot")
		reader.Get(permission + "/export").Expect(http.StatusForbidden)

		page := r.Admin.Open("/admin/roles/viewer").Text()
		assert.Contains(t, page, "124 results")
		assert.Contains(t, page, "the client robot, the client service, =reader, direct, worker000 and 119 more")
	})
}

func TestListsPageBothWays(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		nest(r)
		importWorkers(r, 7)
		for _, path := range []string{"/admin/users?limit=2&q=garcia", "/admin/roles/viewer?limit=2", "/admin/audit?limit=2"} {
			page, seen := r.Admin.Open(path), []string{}
			for range 3 {
				seen = append(seen, page.Find("tbody").Text())
				page = r.Admin.Open(page.Find("a[rel=next]").AttrOr("href", ""))
			}
			assert.Contains(t, page.Find(".pager").Text(), "page 4", path)
			for i := 2; i >= 0; i-- {
				page = r.Admin.Open(page.Find("a[rel=prev]").AttrOr("href", ""))
				assert.Equal(t, seen[i], page.Find("tbody").Text(), path)
			}
			assert.Zero(t, page.Find("a[rel=prev]").Length(), path)
		}
	})
}

func TestAMemberIsFoundByPartOfTheName(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		nest(r)
		create(r.Admin.Client, usersAPI, JSON{"UserName": "jg", "Firstname": "José", "Lastname": "García"})
		page := r.Admin.Open("/admin/groups/staff").Submit("Add member", url.Values{"User": {"garcia"}}).Expect(http.StatusBadRequest)
		assert.Contains(t, page.Submit("Add", nil).Expect(http.StatusOK).Text(), "jg is in the group")
	})
}

func TestEditingAnAttributesNameRenamesIt(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		kim := create(r.Admin.Client, usersAPI, JSON{"UserName": "kim", "Attributes": JSON{"departmnet": "Sales", "floor": 3}})
		form := r.Admin.Open(strings.TrimPrefix(kim, "/api") + "/attributes?edit=departmnet")
		form = form.Submit("Save attribute", url.Values{"Name": {"floor"}}).Expect(http.StatusConflict)
		form.Submit("Save attribute", url.Values{"Name": {"department"}}).Expect(http.StatusOK)
		assert.Equal(t, map[string]any{"department": "Sales", "floor": 3.0}, r.Admin.Get(kim).Value("Attributes"))
	})
}

func TestLongListsInTheBrowser(t *testing.T) { servertest.Each(t, longListsInTheBrowser) }

func longListsInTheBrowser(t *testing.T, r *Realm) {
	nest(r)
	importWorkers(r, 520)
	manifest := "version: 1\ngroups:\n"
	for i := range 200 {
		manifest += fmt.Sprintf("  - {name: Équipe %d, description: The people of floor %d}\n", i, i)
	}
	r.Admin.Post("/api/admin/import/manifest", manifest).Expect(http.StatusOK)
	worker := usersAPI + "/" + r.Admin.Get(usersAPI+"?userName=worker000").String("Items.0.Id")

	tab := signedIn(t, r, "admin", strings.TrimPrefix(worker, "/api")+"/access")
	const visible = `document.querySelectorAll(".picker label.check:not([hidden])").length`
	assert.Equal(t, "1", tab.Eval(visible))
	tab.Eval(`document.querySelector(".picker [type=search]").focus()`)
	tab.Press("equipe 17")
	assert.Equal(t, "13", tab.Eval(visible))
	tab.Check("Groups", "Équipe 17")
	tab.InspectOnce("picker")
	tab.Click("Save access")
	assert.ElementsMatch(t, list("night shift", "Équipe 17"), names(r.Admin.Get(worker), "Groups"))

	tab.Open(r.Issuer + "/admin/users?role=viewer")
	tab.Click("Next")
	tab.InspectOnce("users-filtered")
	tab.Open(r.Issuer + "/admin/roles/_permissions/idp:user:read?limit=8")
	tab.InspectOnce("permission-holders")
	tab.Open(r.Issuer + "/admin/audit?target=night+shift")
	assert.Equal(t, tab.Eval(`Intl.DateTimeFormat().resolvedOptions().timeZone`), tab.Value("[name=tz]"))
	tab.InspectOnce("audit-of-a-group")
}

func TestGivingUpOwnPermissionsIsConfirmed(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		manager := r.NewUser("manager", "auth:admin")
		question := manager.Open("/admin/users/"+manager.ID+"/access").Submit("Save access", url.Values{"Roles": {}}).Expect(http.StatusConflict)
		assert.Contains(t, question.Text(), "idp:user:write")
		manager.Get(usersAPI).Expect(http.StatusOK)
		question.Submit("Give them up", nil).Expect(http.StatusOK)
		manager.Get(usersAPI).Expect(http.StatusForbidden)
	})
}
