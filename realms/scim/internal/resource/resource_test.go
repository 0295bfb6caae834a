package resource_test

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/internal/problem"
	"realmgate/realms/scim/internal/resource"
)

const enterprise = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User"

var indexed = []string{"userName", "externalId", "emails"}

func bob(t testing.TB) resource.Resource {
	ops, err := resource.User().Parse([]byte(`{"userName": "DOM\\bob", "externalId": "B-1", "active": true, "title": "Café \"chef\"",
		"name": {"givenName": "Bob", "familyName": "Lee"},
		"emails": [{"type": "work", "value": "Bob@corp.example", "primary": true}, {"type": "home", "value": "bob@home.example"}],
		"` + enterprise + `": {"department": "Sales", "manager": {"value": "m1", "displayName": "Mia"}}}`))
	require.NoError(t, err)
	r := resource.Resource{"meta": {{"lastModified": "2030-01-02T03:04:05.5Z"}}}
	for _, op := range ops {
		require.NoError(t, r.Apply(op))
	}
	return r
}

var filters = map[string]bool{
	`userName eq "dom\\BOB"`:                                       true,
	`USERNAME Eq "DOM\\bob"`:                                       true,
	`title eq "Caf\u00e9 \"chef\""`:                                true,
	`externalId eq "b-1"`:                                          false,
	`externalId eq B-1`:                                            true,
	`userName ne "x" and nickName ne "x"`:                          true,
	`nickName pr`:                                                  false,
	`name pr and nickName eq null`:                                 true,
	`active eq "True"`:                                             true,
	`not (active eq false)`:                                        true,
	`userName eq "%"`:                                              false,
	`userName eq "x\" or title pr or title eq \""`:                 false,
	`emails[type eq "work"].value eq "bob@corp.example"`:           true,
	`emails[type eq "work"].value eq "bob@home.example"`:           false,
	`emails[type eq "home" and value co "@home"]`:                  true,
	`emails.value ew "home.example" and emails sw "bob@c"`:         true,
	`emails[value eq "bob@home.example" or value eq "x"]`:          true,
	`emails[not (value eq "bob@home.example")]`:                    true,
	`title pr or nickName pr and externalId eq "no"`:               true,
	`(title pr or nickName pr) and externalId eq "no"`:             false,
	`userName eq "x" or externalId eq "B-1"`:                       true,
	`name.familyName gt "K" and name.familyName le "lee"`:          true,
	`meta.lastModified gt "2030-01-02T04:04:05+01:00"`:             true,
	`meta.lastModified lt "2030-01-02T03:04:05Z"`:                  false,
	`manager eq "m1" and ` + enterprise + `:department eq "sales"`: true,
	`urn:ietf:params:scim:schemas:core:2.0:User:name.givenName pr`: true,
}

var badFilters = []string{
	`userName`, `userName eq`, `userName is "x"`, `userName eq "x`, `userName eq "\q"`, `userName eq "\u0000"`, `shoeSize eq "9"`,
	`password eq "x"`, `(userName pr`, `userName pr)`, `userName pr and`, `not userName pr`, `active gt true`, `active eq "maybe"`,
	`name eq "x"`, `title[value pr]`, `emails[type[value pr]]`, `emails[type pr`, `meta.created gt "yesterday"`, "title eq \"\xff\"",
	strings.Repeat("(", 17) + "title pr" + strings.Repeat(")", 17), strings.Repeat("title pr or ", 100) + "title pr",
}

func TestFilters(t *testing.T) {
	for source, want := range filters {
		filter, err := resource.User().ParseFilter(source)
		if assert.NoError(t, err, source) {
			assert.Equal(t, want, filter.Matches(bob(t)), source)
		}
	}
	for _, source := range badFilters {
		_, err := resource.User().ParseFilter(source)
		assert.True(t, problem.HasCode(err, resource.InvalidFilter), "%s: %v", source, err)
	}
}

// patches has an operation, the attribute that it is about, and what that becomes.
var patches = [][3]string{
	{`{"op": "Replace", "path": "active", "value": "False"}`, "active", `false`},
	{`{"op": "replace", "value": {"active": false, "id": "x", "meta": {"created": 1}, "groups": []}}`, "active", `false`},
	{`{"op": "replace", "value": {"name.givenName": "Rob"}}`, "name", `{"givenName": "Rob", "familyName": "Lee"}`},
	{`{"op": "Add", "path": "name", "value": {"MiddleName": "J", "familyName": null}}`, "name", `{"givenName": "Bob", "middleName": "J"}`},
	{`{"op": "Remove", "path": "name.givenName"}`, "name", `{"familyName": "Lee"}`},
	{`{"op": "replace", "path": "title", "value": null}`, "title", ``},
	{`{"op": "remove", "path": "title", "value": "anything"}`, "title", ``},
	{`{"op": "Replace", "path": "emails[type eq \"work\"].Value", "value": "r@corp.example"}`, "emails",
		`[{"type": "work", "value": "r@corp.example", "primary": true}, {"type": "home", "value": "bob@home.example"}]`},
	{`{"op": "Add", "path": "phoneNumbers[type eq \"mobile\"].value", "value": 5550100}`, "phoneNumbers",
		`[{"type": "mobile", "value": "5550100"}]`},
	{`{"op": "add", "path": "emails", "value": [{"type": "home", "value": "bob@home.example", "primary": "True"}]}`, "emails",
		`[{"type": "work", "value": "Bob@corp.example", "primary": false}, {"type": "home", "value": "bob@home.example", "primary": true}]`},
	{`{"op": "Remove", "path": "emails[type eq \"work\"].value"}`, "emails", `[{"type": "home", "value": "bob@home.example"}]`},
	{`{"op": "remove", "path": "emails", "value": [{"value": "bob@corp.example"}]}`, "emails",
		`[{"type": "home", "value": "bob@home.example"}]`},
	{`{"op": "replace", "path": "emails", "value": []}`, "emails", ``},
	{`{"op": "Add", "path": "` + enterprise + `:manager", "value": "m2"}`, enterprise, `{"department": "Sales", "manager": {"value": "m2"}}`},
	{`{"op": "Add", "path": "manager", "value": [{"value": "m2"}]}`, enterprise, `{"department": "Sales", "manager": {"value": "m2"}}`},
	{`{"op": "replace", "value": {"` + enterprise + `:manager": "", "` + enterprise + `": {"division": "North"}}}`, enterprise,
		`{"department": "Sales", "division": "North"}`},
	{`{"op": "remove", "path": "` + enterprise + `"}`, enterprise, ``},
	{`{"op": "Add", "path": "roles", "value": [{"value": "{\"id\":\"1\",\"value\":\"admin\"}"}]}`, "roles",
		`[{"value": "{\"id\":\"1\",\"value\":\"admin\"}"}]`},
	{`{"op": "Add", "path": "roles[primary eq \"True\"].value", "value": "admin"}`, "roles", `[{"value": "admin", "primary": true}]`},
	{`{"op": "Add", "path": "urn:ietf:params:scim:schemas:extension:Custom:2.0:User:title", "value": {}}`, "title", `"Café \"chef\""`},
	{`{"op": "add", "path": "password", "value": "never shown"}`, "password", ``},
}

var badPatches = map[string]string{
	`{"op": "move", "path": "title"}`:                                       resource.InvalidSyntax,
	`{"op": "remove"}`:                                                      resource.NoTarget,
	`{"op": "add", "value": "text"}`:                                        resource.InvalidValue,
	`{"op": "add", "path": "title"}`:                                        resource.InvalidValue,
	`{"op": "add", "path": "title", "value": {"a": 1}}`:                     resource.InvalidValue,
	`{"op": "add", "path": "title", "value": ["a", "b"]}`:                   resource.InvalidValue,
	`{"op": "add", "path": "title", "value": "\u0000"}`:                     resource.InvalidValue,
	`{"op": "add", "path": "active", "value": "no"}`:                        resource.InvalidValue,
	`{"op": "add", "path": "name", "value": "Bob"}`:                         resource.InvalidValue,
	`{"op": "add", "path": "emails[type eq", "value": "x"}`:                 resource.InvalidPath,
	`{"op": "add", "path": "title[value pr]", "value": "x"}`:                resource.InvalidPath,
	`{"op": "replace", "path": "emails[type sw \"z\"].value", "value": ""}`: resource.NoTarget,
}

func patch(r resource.Resource, operations string) error {
	ops, err := resource.User().ParsePatch([]byte(`{"Operations": [` + operations + `]}`))
	for _, op := range ops {
		if err := r.Apply(op); err != nil {
			return err
		}
	}
	return err
}

func attributes(t testing.TB, r resource.Resource, s resource.Selection) (encoded map[string]json.RawMessage) {
	require.NoError(t, json.Unmarshal(resource.User().Encode(r, s), &encoded))
	return encoded
}

func TestPatches(t *testing.T) {
	for _, c := range patches {
		r := bob(t)
		require.NoError(t, patch(r, c[0]), c[0])
		if got := string(attributes(t, r, resource.Selection{})[c[1]]); c[2] == "" {
			assert.Empty(t, got, c[0])
		} else {
			assert.JSONEq(t, c[2], got, c[0])
		}
	}
	for operation, code := range badPatches {
		err := patch(bob(t), operation)
		assert.True(t, problem.HasCode(err, code), "%s: %v", operation, err)
	}
}

func TestSelection(t *testing.T) {
	r := bob(t)
	r.Set("id", "1")
	only := attributes(t, r, resource.User().Select([]string{"name.givenName, USERNAME", "nothing"}, nil))
	assert.Len(t, only, 4, "with id and schemas")
	assert.JSONEq(t, `{"givenName": "Bob"}`, string(only["name"]))
	without := attributes(t, r, resource.User().Select(nil, []string{"id,emails," + enterprise}))
	assert.Contains(t, without, "id")
	assert.NotContains(t, without, "emails")
	assert.NotContains(t, string(without["schemas"]), enterprise)
}

// FuzzFilter also holds an index to its promise: it finds whatever passes.
func FuzzFilter(f *testing.F) {
	for source := range filters {
		f.Add(source)
	}
	for _, source := range badFilters {
		f.Add(source)
	}
	r := bob(f)
	held := resource.User().Terms(r, indexed)
	f.Fuzz(func(t *testing.T, source string) {
		filter, err := resource.User().ParseFilter(source)
		if err != nil {
			require.True(t, problem.HasCode(err, resource.InvalidFilter), err)
			return
		}
		if terms := filter.Narrow(indexed...); filter.Matches(r) && terms != nil {
			require.True(t, slices.ContainsFunc(terms, func(term resource.Term) bool { return slices.Contains(held, term) }))
		}
		if sought, only := filter.Sought("emails"); only {
			part := r.Clone()
			part["emails"] = slices.DeleteFunc(part["emails"], func(e resource.Entry) bool {
				return !slices.Contains(sought, strings.ToLower(e[resource.Value]))
			})
			require.Equal(t, filter.Matches(r), filter.Matches(part))
		}
		if negated, err := resource.User().ParseFilter("not (" + source + ")"); err == nil {
			require.NotEqual(t, filter.Matches(r), negated.Matches(r))
		}
	})
}

// FuzzPatch requires that what is accepted leaves read-only attributes alone, and can be sent back.
func FuzzPatch(f *testing.F) {
	for _, c := range patches {
		f.Add(c[0])
	}
	for operation := range badPatches {
		f.Add(operation)
	}
	start := bob(f)
	f.Fuzz(func(t *testing.T, operations string) {
		r := start.Clone()
		if err := patch(r, operations); err != nil {
			require.True(t, problem.From(err).CallerFault(), err)
			return
		}
		require.Equal(t, start["meta"], r["meta"])
		require.Empty(t, slices.Concat(r["id"], r["groups"]))
		require.NotContains(t, attributes(t, r, resource.Selection{}), "password")
		_, err := resource.User().Parse(resource.User().Encode(r, resource.Selection{}))
		require.NoError(t, err)
	})
}
