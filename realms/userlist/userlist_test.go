package userlist_test

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/bcrypt"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/realms/imports"
	"realmgate/realms/users"
)

const (
	importPath = "/api/admin/import/users"
	exportPath = "/api/admin/export/users"
)

func TestMain(m *testing.M) { servertest.Main(m) }

func send(c *servertest.Client, path, list string) (report imports.Report) {
	c.Post(path, list).Expect(http.StatusOK).Decode(&report)
	return report
}

func mistakes(t *testing.T, answer *servertest.Response, status int) map[string]string {
	t.Helper()
	var document struct{ Errors []problem.Field }
	answer.ExpectProblem(status, imports.CodeRejected).Decode(&document)
	byPlace := map[string]string{}
	for _, field := range document.Errors {
		byPlace[field.Name] = field.Detail
	}
	return byPlace
}

func account(t *testing.T, r *servertest.Realm, login string) users.Account {
	t.Helper()
	user, err := r.Users.ByLogin(r.Context(), login)
	require.NoError(t, err)
	found, err := r.Users.Account(r.Context(), user.ID)
	require.NoError(t, err)
	return found
}

func addLabels(r *servertest.Realm) {
	r.Admin.Post("/api/admin/roles", servertest.JSON{"Name": "editor"}).Expect(http.StatusCreated)
	for _, name := range []string{"Ops", "Sales, EMEA"} {
		r.Admin.Post("/api/admin/groups", servertest.JSON{"Name": name}).Expect(http.StatusCreated)
	}
}

func TestPreviewImportRepeatAndExport(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		addLabels(r)
		const list = "UserName,Email,Firstname,Lastname,Groups,Roles,Active,Desk\n" +
			"zoe,zoe@example.com,Zoë,=O’Neil,\"[\"\"ops\"\",\"\"Sales, EMEA\"\"]\",editor,yes,7\n,kim@example.com,Kim,,,,no,8\n"
		preview := send(r.Admin.Client, importPath+"/preview", list)
		require.Equal(t, []imports.Total{{Kind: "user", Counts: imports.Counts{Created: 2}}}, preview.Totals)
		require.Equal(t, []string{"Desk"}, preview.Notes[0].Names)
		require.NotContains(t, r.Admin.Get(exportPath).Body, "zoe")
		require.Empty(t, r.Events("user.import"))

		require.Equal(t, preview.Changes, send(r.Admin.Client, importPath, list).Changes)
		zoe := account(t, r, "zoe")
		require.Equal(t, users.Profile{UserName: "zoe", Email: "zoe@example.com", Firstname: "Zoë", Lastname: "=O’Neil"}, zoe.Profile)
		require.Equal(t, rbac.Membership{Roles: []string{"editor"}, Groups: []string{"Ops", "Sales, EMEA"}}, zoe.Membership)
		require.False(t, account(t, r, "kim@example.com").IsActive)
		require.Len(t, r.Events("user.import"), 1)
		require.Equal(t, "true", r.Admin.Get("/api/admin/audit/verify").Expect(http.StatusOK).String("Intact"))

		exported := r.Admin.Get(exportPath).Expect(http.StatusOK).Body
		require.Contains(t, exported, "'=O’Neil")
		require.NotContains(t, exported, "argon2")
		untidy := "Staff list\r\n\r\nLogin ; E-mail;First name;Surname;Member of;Role;Status\r\n" +
			"zoe ;zoe@example.com; Zoë;=O’Neil;[\"Ops\",\"Sales, EMEA\"];editor;Active\r\n;;;;;;\r\n"
		western, _ := charmap.Windows1252.NewEncoder().String(untidy)
		wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(untidy, ";", "\t"))
		for _, again := range []string{list, exported, r.Admin.Get(exportPath + "?format=jsonl").Body, western, wide} {
			report := send(r.Admin.Client, importPath, again)
			require.Empty(t, report.Changes)
			require.Positive(t, report.Totals[0].Unchanged)
		}
		require.Empty(t, r.Events("user.update"))

		other := r.NewRealm(t)
		require.NotContains(t, other.Admin.Get(exportPath).Body, "zoe")
		require.Contains(t, mistakes(t, other.Admin.Post(importPath, list), http.StatusBadRequest), "row 2, column Roles")
	})
}

func TestAbsentColumnsLeaveValuesAlone(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.NewUser("sam", rbac.Viewer)
		report := send(r.Admin.Client, importPath, "\uFEFFusername;first name\nSAM;Sam\n")
		require.Equal(t, "Firstname", report.Changes[0].Fields[0].Field)
		after := account(t, r, "sam")
		require.Equal(t, []string{"Sam", sam.Email, rbac.Viewer}, []string{after.Firstname, after.Email, after.Roles[0]})
		require.True(t, after.EmailVerified)
		r.Anonymous().SignIn("sam", servertest.Password)

		send(r.Admin.Client, importPath, "username,email,first name,roles,disabled\nsam,new@example.com,,,true\n")
		after = account(t, r, "sam")
		require.Equal(t, users.Profile{UserName: "sam", Email: "new@example.com"}, after.Profile)
		require.False(t, after.EmailVerified || after.IsActive || len(after.Roles) > 0)
		sam.Get("/api/account/me").Expect(http.StatusUnauthorized)
	})
}

func TestHashesSignInAndNeverReplaceAPassword(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		hash, err := bcrypt.GenerateFromPassword([]byte("weak"), bcrypt.MinCost)
		require.NoError(t, err)
		list := fmt.Sprintf(`{"username":"kim","password_hash":%[1]q}`+"\n"+`{"username":"admin","password_hash":%[1]q}`, hash)
		require.Equal(t, []string{"admin"}, send(r.Admin.Client, importPath, list).Notes[0].Names)
		r.Anonymous().SignIn("kim", "weak")
		r.Anonymous().SignIn("admin", servertest.Password)
		require.Empty(t, send(r.Admin.Client, importPath, list).Changes)
	})
}

func TestEveryMistakeIsReportedAndNothingChanges(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		answer := r.Admin.Post(importPath, "Title\nUser,E-mail,Roles,Active,Password\nfine,fine@example.com,,,\nbad,not an address,nobody,maybe,hunter2\n"+
			"FINE,,,,\nother,fine@example.com,,,\n,,,yes,\nlong,a@example.com,,,,extra\n"+r.Admin.Email+",,,,\n")
		got := mistakes(t, answer, http.StatusBadRequest)
		require.Len(t, got, 9)
		for place, want := range map[string]string{
			"row 4, column E-mail": "not an email address", "row 4, column Roles": `no role "nobody"`, "row 4, column Active": "neither true nor false",
			"row 4, column Password": "in the clear", "row 5, column User": "already in row 3", "row 6, column E-mail": "already in row 3",
			"row 7": "needs a user name", "row 8": "no heading", "row 9, column User": "Another account",
		} {
			require.Contains(t, got[place], want, place)
		}
		require.NotContains(t, answer.Body, "hunter2")
		require.NotContains(t, r.Admin.Get(exportPath).Body, "fine")
		r.Admin.Post(importPath, `{"a":`+strings.Repeat("[", 100)).ExpectProblem(http.StatusBadRequest, "File.TooDeep")
		r.Admin.Get(exportPath + "?format=xlsx").Expect(http.StatusBadRequest)
	})
}

func TestAListIsBoundByTheCallersPermissions(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		manager := r.NewUser("manager", rbac.UserManager)
		got := mistakes(t, manager.Post(importPath, "user,email,groups\nmole,,Administrators\nadmin,mine@example.com,Administrators\nfine,,\n"), http.StatusForbidden)
		require.Len(t, got, 2)
		require.Contains(t, got["row 2"], "you don't hold")
		require.Contains(t, got["row 3"], "you don't hold")
		r.NewUser("viewer", rbac.Viewer).Post(importPath+"/preview", "user\nx\n").Expect(http.StatusForbidden)

		r.Admin.Post(importPath, "user,active\nadmin,false\n").ExpectProblem(http.StatusConflict, "User.LastAdmin")
		r.Admin.Post(importPath, "user,groups\nadmin,\n").ExpectProblem(http.StatusConflict, "User.LastAdmin")
		r.Advance(rbac.RecentSignIn + time.Minute)
		r.Admin.Post(importPath, "user,groups\nnew,Administrators\n").ExpectProblem(http.StatusForbidden, "Auth.StepUpRequired")
	})
}

func TestInvitesGoOutOnce(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		address := servertest.Unique("kim") + "@example.com"
		list := "user,email\nkim," + address + "\nnomail,\nadmin," + r.Admin.Email + "\n"
		send(r.Admin.Client, importPath+"/preview?invite=true", list)
		r.RunJobs()
		require.Empty(t, r.Events("invite.create"))

		require.Equal(t, []string{"nomail"}, send(r.Admin.Client, importPath+"?invite=true", list).Notes[0].Names)
		link, err := url.Parse(r.Mail.Wait(t, address).Link())
		require.NoError(t, err)
		require.Empty(t, send(r.Admin.Client, importPath+"?invite=true", list).Changes)
		r.RunJobs()
		require.Len(t, r.Events("invite.create"), 1)
		r.Anonymous().Post("/api/account/bootstrap-admin", servertest.JSON{"Token": link.Query().Get("token"), "Password": servertest.Password}).Expect(http.StatusOK)
		r.Anonymous().SignIn("kim", servertest.Password)
	})
}

func TestAnInviteIsBoundByTheCallersPermissions(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		list := "user,email,groups\nboss," + servertest.Unique("boss") + "@example.com,Administrators\n"
		send(r.Admin.Client, importPath, list)
		report := send(r.NewUser("manager", rbac.UserManager).Client, importPath+"?invite=true", list)
		require.Empty(t, report.Changes)
		require.Contains(t, report.Notes[0].Detail, "permissions that you don't")
		r.Advance(rbac.RecentSignIn + time.Minute)
		r.Admin.Post(importPath+"?invite=true", list).ExpectProblem(http.StatusForbidden, "Auth.StepUpRequired")
		r.RunJobs()
		require.Empty(t, r.Events("invite.create"))
	})
}

func TestALongListCrossesBatchesAndIsAuditedInFull(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		addLabels(r)
		list := longList(1200)
		require.Contains(t, mistakes(t, r.Admin.Post(importPath, list+"user0,,,,,\n"), http.StatusBadRequest)["row 1202, column UserName"], "already in row 2")

		report := send(r.Admin.Client, importPath, list+"boss,,,,Administrators,\n")
		require.Equal(t, 1201, report.Count())
		require.Equal(t, 1202+1, strings.Count(r.Admin.Get(exportPath).Body, "\n"))
		created := r.Events("user.create")
		require.Len(t, created, 1+1000+1)
		require.Equal(t, account(t, r, "boss").ID, created[1001].TargetID)
		require.Contains(t, r.Admin.Get("/api/admin/audit?action=user.import_batch").Body, account(t, r, "user1199").ID)
		require.Equal(t, "true", r.Admin.Get("/api/admin/audit/verify").String("Intact"))
	})
}

func longList(n int) string {
	var list strings.Builder
	list.WriteString("UserName,Email,Firstname,Lastname,Groups,Roles\n")
	for i := range n {
		fmt.Fprintf(&list, "user%[1]d,user%[1]d@example.com,First%[1]d,Last%[1]d,Ops,editor\n", i)
	}
	return list.String()
}
