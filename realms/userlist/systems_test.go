package userlist_test

import (
	"archive/zip"
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/xuri/excelize/v2"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/realms/imports"
	"realmgate/realms/users"
)

// exports each hold Zoë Lee of Sales, who is active, and Kim, who is not. DOMAIN stands for their domain.
var exports = map[string]string{
	"Entra download": "userPrincipalName,displayName,surname,mail,givenName,id,userType,department,accountEnabled,state\n" +
		"zoe@DOMAIN,Zoë Lee,Lee,zoe@DOMAIN,Zoë,1,Member,Sales,True,WA\nkim@DOMAIN,Kim,,kim@DOMAIN,,2,Member,,False,\n",
	"Entra template": "version:v1.0\nName [displayName] Required,User name [userPrincipalName] Required," +
		"Initial password [passwordProfile] Required," +
		"Block sign in (Yes/No) [accountEnabled] Required,Department [department]\nExample: Chris Green,chris@DOMAIN,hunter2,No,\n" +
		"Zoë Lee,zoe@DOMAIN,hunter2,No,Sales\nKim,kim@DOMAIN,hunter2,Yes,\n",
	"Graph": `{"@odata.context":"x","value":[{"userPrincipalName":"zoe@DOMAIN","displayName":"Lee, Zoë","accountEnabled":true,` +
		`"department":"Sales","businessPhones":[]},{"userPrincipalName":"kim@DOMAIN","accountEnabled":null}]}`,
	"Microsoft 365": "\uFEFFBlock credential,Department,DirSyncEnabled,Display name,First name,Last name,Licenses,User principal name\r\n" +
		"False,Sales,False,Zoë Lee,Zoë,Lee,A+B,zoe@DOMAIN\r\nTrue,,,Kim,,,,kim@DOMAIN\r\n",
	"Google": "First Name [Required],Last Name [Required],Email Address [Required],Password [Required],Password Hash Function [UPLOAD ONLY]," +
		"New Primary Email [UPLOAD ONLY],Status [READ ONLY],Recovery Email,Department,New Status [UPLOAD ONLY]\n" +
		"Zoë,Lee,zoe@DOMAIN,****,,,Active,home@example.org,Sales,\nKim,Kim,kim@DOMAIN,hunter2,,,Suspended,,,\n",
	"Google API": `{"kind":"admin#directory#users","users":[{"primaryEmail":"zoe@DOMAIN","name":{"givenName":"Zoë","familyName":"Lee"},` +
		`"suspended":false,"archived":false,"orgUnitPath":"/","department":"Sales"},` +
		`{"primaryEmail":"kim@DOMAIN","suspended":false,"archived":true}]}`,
	"Okta API": `[{"id":"00u1","status":"PASSWORD_EXPIRED","type":{"id":"o1"},"profile":{"login":"zoe@DOMAIN","email":"zoe@DOMAIN",` +
		`"firstName":"Zoë","lastName":"Lee","department":"Sales"},"credentials":{"password":{}}},` +
		`{"id":"00u2","status":"DEPROVISIONED","profile":{"login":"kim@DOMAIN"}}]`,
	"Okta report": "User,Login,Status,Authentication Source,user.firstName,user.lastName,user.department\n" +
		"Zoë Lee,zoe@DOMAIN,Password reset,OKTA,Zoë,Lee,Sales\nKim,kim@DOMAIN,Locked out,OKTA,,,\n",
	"Auth0 CSV": "user_id,email,email_verified,name,blocked,created_at,user_metadata.department\n" +
		`"'auth0|1","'zoe@DOMAIN",true,"'Zoë Lee",,2024-01-02T03:04:05.000Z,"'Sales"` + "\n" +
		`"'auth0|2","'kim@DOMAIN",false,"'kim@DOMAIN",true,,` + "\n",
	"Auth0 JSON": `{"email":"zoe@DOMAIN","email_verified":true,"given_name":"Zoë","family_name":"Lee","identities":[{"provider":"auth0"}],` +
		`"user_metadata":{"department":"Her own word"},"app_metadata":{"department":"Sales"}}` + "\n" + `{"email":"kim@DOMAIN","blocked":true}`,
	"Firebase JSON": "{\"users\": [\n" + `{"localId":"1","email":"zoe@DOMAIN","emailVerified":true,` +
		`"passwordHash":"aHVudGVyMg==","displayName":"Zoë Lee",` +
		`"disabled":false,"customAttributes":"{\"department\":\"Sales\"}"},{"localId":"3"},` +
		`{"localId":"2","email":"kim@DOMAIN","disabled":true}]}`,
	"Firebase CSV": "1,zoe@DOMAIN,true,aHVudGVyMg==,c2FsdA==,Zoë Lee" + strings.Repeat(",", 18) +
		`1,2,,false,{"level":[1,2],"department":"Sales"},` + "\n" +
		"2,kim@DOMAIN,false,,," + strings.Repeat(",", 18) + "1,2,,true,,\n",
	"csvde": "DN,objectClass,sAMAccountName,userPrincipalName,mail,givenName,sn,department,userAccountControl,accountExpires\n" +
		`"CN=PC1,DC=x",computer,PC1$,,,,,,4096,0` + "\n" +
		`"CN=Zoe,DC=x",user,zoe.DOMAIN,zoe@corp.local,zoe@DOMAIN,X'5a6fc3ab',Lee,Sales,66048,9223372036854775807` +
		"\n" + `"CN=Kim,DC=x",user,kim.DOMAIN,kim@corp.local,kim@DOMAIN,,,,514,0` + "\n",
	"Export-Csv": "#TYPE Microsoft.ActiveDirectory.Management.ADUser\n" +
		`"Enabled","Name","SamAccountName","UserPrincipalName","EmailAddress","Department","MemberOf","AccountExpirationDate"` + "\n" +
		`"True","Zoë Lee","zoe.DOMAIN","zoe@corp.local","zoe@DOMAIN","Sales",` +
		`"Microsoft.ActiveDirectory.Management.ADPropertyValueCollection",` + "\n" +
		`"True","Kim","kim.DOMAIN","kim@corp.local","kim@DOMAIN",,,"1/2/2020 12:00:00 AM"` + "\n",
}

func workbook(t *testing.T, rows ...[]any) string {
	book := excelize.NewFile()
	defer book.Close()
	require.NoError(t, book.SetCellValue("Sheet1", "A1", "Read me first"))
	_, err := book.NewSheet("People")
	require.NoError(t, err)
	for i, row := range rows {
		require.NoError(t, book.SetSheetRow("People", fmt.Sprintf("B%d", i+3), &row))
	}
	saved, err := book.WriteToBuffer()
	require.NoError(t, err)
	return saved.String()
}

func gzipped(content string) string {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = io.WriteString(w, content)
	_ = w.Close()
	return packed.String()
}

func TestEachSystemsListIsReadAsItIs(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		lists := map[string]func(domain string) string{
			"workbook": func(domain string) string {
				return workbook(t, []any{"E-mail", "Name", "Department", "Active"}, []any{"zoe@" + domain, "Zoë Lee", "Sales", true},
					[]any{"kim@" + domain, nil, nil, false})
			},
			"Auth0 gzip": func(domain string) string {
				return gzipped(strings.ReplaceAll(exports["Auth0 JSON"], "DOMAIN", domain))
			},
		}
		for name, list := range exports {
			lists[name] = func(domain string) string { return strings.ReplaceAll(list, "DOMAIN", domain) }
		}
		for name, write := range lists {
			t.Run(name, func(t *testing.T) {
				admin, domain := r.Admin.In(t), servertest.Unique("d")+".example.com"
				answer := admin.Post(importPath, write(domain)).Expect(http.StatusOK)
				assert.Equal(t, "2", answer.String("Totals.0.Created"))
				assert.NotContains(t, answer.Body, "hunter2")
				zoe, kim := account(t, r, "zoe@"+domain), account(t, r, "kim@"+domain)
				assert.Equal(t, []string{"zoe@" + domain, "Zoë", "Lee", `"Sales"`},
					[]string{zoe.Email, zoe.Firstname, zoe.Lastname, string(zoe.Attributes["department"])})
				assert.Equal(t, []bool{true, false}, []bool{zoe.IsActive, kim.IsActive})
				assert.Equal(t, strings.HasPrefix(name, "Auth0") || strings.HasPrefix(name, "Firebase"), zoe.EmailVerified)
				assert.Empty(t, send(admin, importPath, write(domain)).Changes, "a repeat")
			})
		}
	})
}

func TestAStateThatCannotBeReadIsNeverActive(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		for list, place := range map[string]string{
			"Email Address [Required],Status [READ ONLY]\nsam@example.com,Pending review\n": "row 2, column Status [READ ONLY]",
			"sAMAccountName,userAccountControl\nsam,NORMAL\n":                               "row 2, column userAccountControl",
			"user,expires\nsam,next week\n":                                                 "row 2, column expires",
			"user,Employment\nsam,Terminated\n":                                             "row 2, column Employment",
			"user,Konto gesperrt\nsam,ja\n":                                                 "row 2, column Konto gesperrt",
			"user,active,disabled\nsam,yes,yes\n":                                           "row 2, column disabled",
		} {
			assert.Contains(t, mistakes(t, r.Admin.Post(importPath, list), http.StatusBadRequest), place)
		}
		send(r.Admin.Client, importPath, "SamAccountName,LockedOut,Enabled\nkim,False,\n")
		require.False(t, account(t, r, "kim").IsActive)
		send(r.Admin.Client, importPath+"?column=Konto+gesperrt%3DDisabled", "user,Konto gesperrt\nsam,ja\n")
		require.False(t, account(t, r, "sam").IsActive)
	})
}

func TestOneOfTwoColumnsIsChosenAndTheCallerCanChooseTheOther(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const list = "SamAccountName,UserPrincipalName,Desk\nsam,sam@example.com,7\n"
		report := send(r.Admin.Client, importPath+"/preview", list)
		require.Equal(t, "sam", report.Changes[0].Name)
		require.Equal(t, "The column SamAccountName was read as UserName instead.", report.Notes[0].Detail)
		require.Equal(t, imports.Column{Heading: "UserPrincipalName", Meaning: "Ignore", Example: "sam@example.com"}, report.Layout.Columns[1])

		choose := func(choices ...string) string { return importPath + "?" + url.Values{"column": choices}.Encode() }
		send(r.Admin.Client, choose("userprincipalname=UserName", "Desk=Attribute"), list)
		sam := account(t, r, "sam@example.com")
		require.Equal(t, users.Profile{UserName: "sam@example.com", Email: "sam@example.com"}, sam.Profile)
		send(r.Admin.Client, importPath, `[{"user":"sam@example.com","attributes":{"plan":{"seats": 3}}}]`)
		require.Equal(t, users.Attributes{"Desk": []byte(`"7"`), "plan": []byte(`{"seats":3}`)}, account(t, r, "sam@example.com").Attributes)

		r.Admin.Post(choose("Desk=Shoe"), list).ExpectProblem(http.StatusBadRequest, "Request.Invalid")
		r.Admin.Post(choose("Floor=Attribute"), list).ExpectProblem(http.StatusBadRequest, "Request.Invalid")
		r.Admin.Post(importPath, "Email,E-mail\na@example.com,b@example.com\n").ExpectProblem(http.StatusBadRequest, "File.Ambiguous")
		r.Admin.Post(importPath, "sam@example.com,Active\nkim@example.com,Active\n").ExpectProblem(http.StatusBadRequest, "File.NoHeader")
	})
}

func TestThePreviewLetsTheAdminNameColumns(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		page := r.Admin.Upload("/admin/import/users", url.Values{"csrf_token": {r.Admin.CSRF}}, "Kennung;Nachname\nsam;Lee\n").
			Expect(http.StatusBadRequest)
		require.Equal(t, 2, page.Find("select[name=Column]").Length())
		page = page.Submit("Preview again", url.Values{"Column": {"Kennung=UserName", ""}}).Expect(http.StatusOK)
		require.Equal(t, "Kennung=UserName", page.Find("option[selected]").AttrOr("value", ""))
		page = page.Submit("Preview again", url.Values{"Column": {"Kennung=UserName", "Nachname=Lastname"}}).Expect(http.StatusOK)
		require.Contains(t, page.Submit("Confirm", nil).Expect(http.StatusOK).Text(), "The import is done")
		require.Equal(t, "Lee", account(t, r, "sam").Lastname)
	})
}

func TestADirectorysAdministratorsAreNotTheRealms(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		addLabels(r)
		report := send(r.Admin.Client, importPath, "sAMAccountName,memberOf\n"+
			`sam,"CN=Sales\\, EMEA,OU=G,DC=x;CN=Administrators,CN=Builtin,DC=x;CN=VPN,DC=x"`+"\n"+`admin,"CN=Ops,DC=x"`+"\n")
		require.Equal(t, []string{"Sales, EMEA"}, account(t, r, "sam").Groups)
		require.Equal(t, []string{"Administrators", "Ops"}, account(t, r, "admin").Groups)
		require.Equal(t, [][]string{{"Administrators"}, {"VPN"}}, [][]string{report.Notes[0].Names, report.Notes[1].Names})
	})
}

// repacked replaces the sheet of people in a workbook.
func repacked(t *testing.T, book, sheet string, statedSize uint64) string {
	parts, err := zip.NewReader(strings.NewReader(book), int64(len(book)))
	require.NoError(t, err)
	var packed bytes.Buffer
	w := zip.NewWriter(&packed)
	for _, part := range parts.File {
		var out io.Writer
		switch {
		case part.Name != "xl/worksheets/sheet2.xml":
			require.NoError(t, w.Copy(part))
			continue
		case statedSize > 0:
			out, err = w.CreateRaw(&zip.FileHeader{Name: part.Name, UncompressedSize64: statedSize})
		default:
			out, err = w.Create(part.Name)
		}
		require.NoError(t, err)
		_, _ = io.WriteString(out, sheet)
	}
	require.NoError(t, w.Close())
	return packed.String()
}

func TestLimitsRefuseBeforeAnyRowIsImported(t *testing.T) {
	r := servertest.Shared(t, dbpool.SQLite).NewRealm(t) // none of this reaches a database
	// Each row is a mistake or a duplicate, which an import that had started would report instead.
	const tooMany = imports.MaxUsers + 1
	book := workbook(t, []any{"Email"})
	for _, list := range []string{
		"user\n" + strings.Repeat("x\n", tooMany), strings.Repeat("{}\n", tooMany), "[" + strings.Repeat("{},", tooMany-1) + "{}]",
		repacked(t, book, strings.Repeat("<row></row>", tooMany+100), 0),
	} {
		r.Admin.Post(importPath+"/preview", list).ExpectProblem(http.StatusRequestEntityTooLarge, "Import.TooManyUsers")
	}
	r.Admin.Post(importPath, repacked(t, book, "", 1<<30)).ExpectProblem(http.StatusRequestEntityTooLarge, "File.TooLarge")
	for _, damaged := range []string{repacked(t, book, "<worksheet><sheetData><row>", 0), book[:len(book)/2], gzipped("user\nsam\n")[:20]} {
		r.Admin.Post(importPath, damaged).ExpectProblem(http.StatusBadRequest, "File.Format")
	}
}
