package templates

import (
	"os"
	"regexp"
	"testing"
	"time"

	"realmgate/internal/paging"
)

func TestDocumentedSamplesRender(t *testing.T) {
	manual, err := os.ReadFile("../docs/contributing/pages.md")
	if err != nil {
		t.Fatal(err)
	}
	samples := regexp.MustCompile("(?s)```html\n(.*?)```").FindAllStringSubmatch(string(manual), -1)
	if len(samples) < 2 {
		t.Fatalf("found %d samples", len(samples))
	}
	r := withPages(t, map[string]string{"list": samples[0][1], "form": samples[1][1]})
	type role struct{ ID, Name, Description string }
	type user struct {
		ID, Name, Email string
		Enabled         bool
		Roles           []string
		LastSignIn      *time.Time
	}
	sam := user{ID: "7", Name: "Sam", Email: "sam+1@example.com", Enabled: true, Roles: []string{"b"}}

	list := paging.List[user]{Items: []user{sam}, TotalCount: 1200, NextCursor: "two"}
	expect(t, document(t, r, "list", Frame{URL: at(t, "/admin/users?q=s&state=on&cursor=one")}, list), map[string]int{
		`a[rel=next][href="/admin/users?cursor=two&q=s&state=on"]`:             1,
		`.pager a[href="/admin/users?q=s&state=on"]`:                           1,
		`.pager:contains("1,200 results")`:                                     1,
		`.search [name=q][value=s], .search [name=state]`:                      2,
		`.search [name=cursor]`:                                                0,
		`td:contains("Never")`:                                                 1,
		`.dialog:contains("Delete Sam?") form[action="/admin/users/7/delete"]`: 1,
	})

	data := struct {
		User  user
		Roles []role
	}{sam, []role{{"a", "Admin", "Everything"}, {"b", "Auditor", "Reads"}}}
	doc := document(t, r, "form", Frame{CSRF: "token", URL: at(t, "/admin/users/7")}, data)
	expect(t, doc, map[string]int{
		`form [name=csrf_token][value=token]`:      3,
		`[checked]`:                                2,
		`[name=Roles][value=b][checked]`:           1,
		`.tabs [aria-current]:contains("Profile")`: 1,
		`button[form=f-post], form#f-post`:         2,
	})
	if got := doc.Find("[name=confirm]").AttrOr("pattern", ""); got != `sam\+1@example\.com` {
		t.Errorf("the confirmation's pattern is %q", got)
	}
}
