package scim_test

import (
	"fmt"
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/assert"

	"realmgate/cmd/realmgate/server/servertest"
)

// TestEntraSequence follows what Microsoft documents of its provisioning service, in both of its dialects.
func TestEntraSequence(t *testing.T) {
	each(t, body{}, func(t *testing.T, r *servertest.Realm, c client) {
		assert.Empty(t, c.find(scimUsers, `userName eq "7f3c1a52-0d5e"`), "Test Connection")
		assert.Empty(t, c.find(scimGroups, `displayName eq "7f3c1a52-0d5e"`))

		created := c.Post(scimUsers+"?aadOptscim062020", body{
			"schemas": []string{"urn:ietf:params:scim:schemas:core:2.0:User", enterprise}, "externalId": "0A21",
			"userName": "Ada.Lee@corp.example",
			"active":   true, "name": body{"formatted": "Ada Lee", "familyName": "Lee", "givenName": "Ada"}, "meta": body{"resourceType": "User"},
			"roles": []body{}, enterprise: body{"department": "R&D"},
		}).Expect(201)
		ada, boss := created.String("id"), c.user("boss")
		one := scimUsers + "/" + ada
		assert.Equal(t, r.Issuer+one, created.Header.Get("Location"))
		assert.Contains(t, created.Header.Get("Content-Type"), "application/scim+json")
		assert.Equal(t, "Ada.Lee@corp.example", r.Admin.Get(usersAPI+ada).String("Email"), "without emails, the user name is the address")

		c.patch(one,
			body{"op": "Add", "path": `emails[type eq "work"].Value`, "value": "Ada@corp.example"},
			body{"op": "Replace", "path": "name.familyName", "value": "Ng"},
			body{"op": "Add", "path": enterprise + ":manager", "value": boss},
			body{"op": "Add", "path": "roles", "value": []body{{"value": `{"id":"9","value":"global:admin"}`}}},
			body{"op": "Add", "path": "urn:ietf:params:scim:schemas:extension:Custom:2.0:User:badge", "value": "7"}).Expect(200)
		changed := c.patch(one+"?aadOptscim062020",
			body{"op": "replace", "value": body{"name.givenName": "Adah", enterprise + ":employeeNumber": "42"}})
		assert.Contains(t, changed.Expect(200).Body, `"department":"R\u0026D","employeeNumber":"42","manager":{"value":"`+boss+`"}`)
		account := r.Admin.Get(usersAPI + ada)
		assert.Equal(t, []any{"Ada@corp.example", true, "Adah", "Ng", []any{}},
			[]any{account.Value("Email"), account.Value("EmailVerified"), account.Value("Firstname"), account.Value("Lastname"),
				account.Value("Roles")})
		for _, filter := range []string{
			`userName eq "ada.lee@CORP.example"`, `externalId eq "0A21"`, `emails[type eq "work"].value eq "ada@corp.example"`,
			`id eq "` + ada + `" and manager eq "` + boss + `"`, `name.familyName sw "n"`,
		} {
			assert.Equal(t, []string{ada}, c.find(scimUsers, filter), filter)
		}

		team := c.Post(scimGroups,
			body{"externalId": "G1", "displayName": "Team", "meta": body{"resourceType": "Group"}}).Expect(201).String("id")
		group := scimGroups + "/" + team
		assert.Equal(t, "uniqueness", c.Post(scimGroups, body{"displayName": "team"}).Expect(409).String("scimType"))
		c.patch(group, body{"op": "Add", "path": "members", "value": []body{{"$ref": nil, "value": ada}, {"value": boss}}}).Expect(204)
		assert.Nil(t, c.Get(group+"?excludedAttributes=members").Expect(200).Value("members"))
		asked := c.Get(scimGroups + "?filter=" + url.QueryEscape(`id eq "`+team+`" and members[value eq "`+ada+`"]`)).Expect(200)
		assert.Len(t, asked.Value("Resources.0.members"), 2, "the answer has the others too")
		assert.Equal(t, []string{team}, c.find(scimGroups, `members[display eq "boss"]`))
		c.patch(group, body{"op": "Remove", "path": "members", "value": []body{{"$ref": nil, "value": boss}}}).Expect(204)
		assert.Empty(t, c.find(scimGroups, `id eq "`+team+`" and members eq "`+boss+`"`))
		c.patch(group, body{"op": "Remove", "path": "members", "value": []body{}}).Expect(204)
		assert.Equal(t, []string{ada}, c.members(team), "only those who are listed go")
		c.patch(group, body{"op": "Replace", "path": "displayName", "value": "Core team"}).Expect(204)
		assert.Equal(t, []string{team}, c.find(scimGroups, `displayName eq "core team" and externalId eq "G1"`))
		assert.Equal(t, []any{"Core team"}, r.Admin.Get(usersAPI+ada).Value("Groups"))
		assert.Equal(t, "Core team", c.Get(one).String("groups.0.display"))
		c.patch(group, body{"op": "Remove", "path": "members"}).Expect(204)
		assert.Empty(t, c.members(team))

		assert.Equal(t, false, c.patch(one, body{"op": "Replace", "path": "active", "value": "False"}).Expect(200).Value("active"))
		assert.Equal(t, []string{ada}, c.find(scimUsers, `externalId eq "0A21" and active eq false`))
		assert.Equal(t, true, c.patch(one, body{"op": "Replace", "path": "active", "value": "True"}).Expect(200).Value("active"))
		assert.Equal(t, true, r.Admin.Get(usersAPI+ada).Value("IsActive"))

		c.Delete(one).Expect(204)
		c.Delete(group).Expect(204)
		assert.Equal(t, "404", c.Get(one).Expect(404).String("status"))
		c.Delete(group).Expect(404)
		assert.Empty(t, c.find(scimUsers, `externalId eq "0A21"`))
		c.Post(scimUsers, body{"userName": "Ada.Lee@corp.example"}).Expect(201)
		c.group("Core team")
	})
}

// TestOktaSequence follows Okta's SCIM 2.0 reference.
func TestOktaSequence(t *testing.T) {
	each(t, body{}, func(t *testing.T, r *servertest.Realm, c client) {
		assert.JSONEq(t, `{"schemas": ["urn:ietf:params:scim:api:messages:2.0:ListResponse"], "totalResults": 0, "startIndex": 1,
			"itemsPerPage": 0, "Resources": []}`, c.Get(scimUsers+"?startIndex=1&count=2").Expect(200).Body)
		const password = "1mz050nq-From-Okta"
		sam := body{
			"userName": "sam@corp.example", "name": body{"givenName": "Sam", "familyName": "Roe"}, "displayName": "Sam Roe", "locale": "en-US",
			"emails": []body{{"primary": true, "value": "sam@corp.example", "type": "work"}}, "externalId": "00u1", "groups": []body{},
			"password": password, "active": true,
		}
		created := c.Post(scimUsers, sam).Expect(201)
		id := created.String("id")
		one := scimUsers + "/" + id
		assert.Equal(t, "uniqueness", c.Post(scimUsers, sam).Expect(409).String("scimType"))
		assert.Equal(t, false, r.Admin.Get(usersAPI+id).Value("HasPassword"))
		assert.NotContains(t, created.Body+r.Logs()+r.Admin.Get(c.admin+"/log").Body+r.Admin.Get(usersAPI+id+"/export").Body, password)

		all := []string{id}
		for i := range 4 {
			all = append(all, c.user(fmt.Sprint("user", i)))
		}
		var paged []string
		for start := 1; start <= 7; start += 2 {
			page := c.Get(fmt.Sprintf("%s?startIndex=%d&count=2", scimUsers, start)).Expect(200)
			assert.Equal(t, []any{5.0, float64(start)}, []any{page.Value("totalResults"), page.Value("startIndex")})
			paged = append(paged, ids(page, "Resources", "id")...)
		}
		assert.Equal(t, all, paged)
		assert.Empty(t, ids(c.Get(scimUsers+"?count=0&startIndex=-4").Expect(200), "Resources", "id"))
		searched := c.Post(scimUsers+"/.search", body{"filter": `userName sw "user"`, "startIndex": 4, "attributes": []string{"userName"}})
		assert.Equal(t, []any{4.0, "user3", nil},
			[]any{searched.Value("totalResults"), searched.Value("Resources.0.userName"), searched.Value("Resources.0.emails")})

		sam["id"], sam["meta"], sam["name"] = "another", created.Value("meta"), body{"givenName": "Sammy"}
		delete(sam, "locale")
		replaced := c.Do(http.MethodPut, one, sam).Expect(200)
		assert.Equal(t, []any{id, nil, nil}, []any{replaced.Value("id"), replaced.Value("locale"), replaced.Value("name.familyName")})
		assert.Equal(t, "Sammy", r.Admin.Get(usersAPI+id).String("Firstname"))

		team := c.group("Team")
		group := scimGroups + "/" + team
		assert.Empty(t, c.members(team))
		c.patch(group, body{"op": "replace", "value": body{"id": team, "displayName": "Crew"}}).Expect(204)
		c.patch(group, body{"op": "remove", "path": `members[value eq "` + all[1] + `"]`},
			body{"op": "add", "path": "members", "value": []body{{"value": id, "display": "sam"}, {"value": all[2]}}}).Expect(204)
		c.patch(group, body{"op": "remove", "path": `members[value eq "` + all[2] + `"]`}).Expect(204)
		assert.Equal(t, []string{id}, c.members(team))
		c.patch(group, body{"op": "replace", "path": "members", "value": memberList(all[1], all[2])}).Expect(204)
		assert.Equal(t, all[1:3], c.members(team))
		put := c.Do(http.MethodPut, group, body{"id": team, "displayName": "Crew", "members": memberList(all[2], all[3])}).Expect(200)
		assert.Equal(t, all[2:4], ids(put, "members", "value"))
		assert.Equal(t, all[2:4], ids(c.Do(http.MethodPut, group, body{"displayName": "Crew"}).Expect(200), "members", "value"))
		assert.Equal(t, "Crew", c.Get(scimGroups+"?startIndex=1&count=100").String("Resources.0.displayName"))

		c.patch(scimUsers+"/"+all[1], body{"op": "replace", "value": body{"active": false}}).Expect(200)
		sam["active"] = false
		c.Do(http.MethodPut, one, sam).Expect(200)
		delete(sam, "active")
		c.Do(http.MethodPut, one, sam).Expect(200)
		assert.Equal(t, all[:2], c.find(scimUsers, `active eq false`))
		assert.Equal(t, 2.0, r.Admin.Get("/api/admin/users?isActive=false").Value("TotalCount"))
	})
}

func TestDiscoveryAndBadRequests(t *testing.T) {
	each(t, body{}, func(t *testing.T, r *servertest.Realm, c client) {
		config := c.Get("/scim/v2/ServiceProviderConfig").Expect(200)
		assert.Equal(t, []any{true, true, false, 0.0},
			[]any{config.Value("patch.supported"), config.Value("filter.supported"), config.Value("bulk.supported"),
				config.Value("bulk.maxOperations")})
		assert.Equal(t, []string{"User", "Group"}, ids(c.Get("/scim/v2/ResourceTypes").Expect(200), "Resources", "id"))
		assert.Equal(t, enterprise, c.Get("/scim/v2/ResourceTypes/User").String("schemaExtensions.0.schema"))
		assert.Len(t, ids(c.Get("/scim/v2/Schemas").Expect(200), "Resources", "id"), 3)
		assert.Contains(t, ids(c.Get("/scim/v2/Schemas/"+enterprise).Expect(200), "attributes", "name"), "manager")
		c.Get("/scim/v2/Schemas/other").Expect(404)

		id, team := c.user("kim"), c.group("Team")
		for want, refused := range map[string][]*servertest.Response{
			"invalidSyntax": {c.Post(scimUsers, "["), c.Patch(scimUsers+"/"+id, body{})},
			"invalidFilter": {c.Get(scimUsers + "?filter=userName+eq"), c.Get(scimGroups + "?filter=userName+pr")},
			"invalidPath":   {c.set(id, "emails[", "x"), c.patch(scimGroups+"/"+team, body{"op": "add", "path": "members.value", "value": id})},
			"invalidValue": {
				c.Post(scimUsers, body{}), c.Post(scimGroups, body{}), c.set(id, "userName", nil), c.Get(scimUsers + "?count=many"),
				c.patch(scimUsers+"/"+id, body{"op": "add", "path": "title", "value": "Chef"},
					body{"op": "replace", "path": "emails", "value": "none"}),
			},
		} {
			for _, answer := range refused {
				assert.Equal(t, want, answer.Expect(400).String("scimType"), answer.Body)
			}
		}
		assert.Nil(t, c.Get(scimUsers+"/"+id).Value("title"), "a request is stored whole or not at all")
		assert.Empty(t, c.find(scimUsers, `userName eq "k%' OR ''='"`))

		for range 105 {
			c.Get(scimUsers + "/" + id)
		}
		failures := r.Admin.Get(c.admin + "/log?failed=true").Expect(200)
		assert.Equal(t, 12.0, failures.Value("TotalCount"), "successes push no failure out")
		assert.NotEmpty(t, failures.String("Items.0.Fix"))
		assert.Equal(t, 112.0, r.Admin.Get(c.admin+"/log").Value("TotalCount"))
		r.Admin.Post(usersAPI+id+"/erase", nil).Expect(204)
		assert.NotContains(t, r.Admin.Get(c.admin+"/log?limit=500").Body, "kim")
	})
}
