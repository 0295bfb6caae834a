package scim_test

import (
	"net/url"
	"testing"

	"realmgate/cmd/realmgate/server/servertest"
)

func TestMain(m *testing.M) { servertest.Main(m) }

const (
	tokens     = "/api/admin/scim-tokens"
	usersAPI   = "/api/admin/users/"
	groupsAPI  = "/api/admin/groups/"
	scimUsers  = "/scim/v2/Users"
	scimGroups = "/scim/v2/Groups"
	enterprise = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User"
)

type body = servertest.JSON

// client is a directory at work.
type client struct {
	*servertest.Client
	// admin is its address in the admin API.
	admin, token string
}

func connect(r *servertest.Realm, by *servertest.User, settings body) client {
	settings["Name"] = "Entra"
	issued := by.Post(tokens, settings).Expect(201)
	return withToken(r, tokens+"/"+issued.String("Id"), issued.String("Token"))
}

func withToken(r *servertest.Realm, admin, token string) client {
	return client{r.Anonymous().WithBearer(token).WithHeader("Content-Type", "application/scim+json").WithHeader("User-Agent", ""), admin,
		token}
}

func each(t *testing.T, settings body, test func(t *testing.T, r *servertest.Realm, c client)) {
	t.Helper()
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) { test(t, r, connect(r, r.Admin, settings)) })
}

func (c client) user(name string) string {
	return c.Post(scimUsers, body{"userName": name, "emails": []body{{"value": name + "@corp.example"}}, "password": servertest.Password}).
		Expect(201).String("id")
}

func (c client) group(name string, members ...string) string {
	return c.Post(scimGroups, body{"displayName": name, "members": memberList(members...)}).Expect(201).String("id")
}

func memberList(ids ...string) []body {
	list := []body{}
	for _, id := range ids {
		list = append(list, body{"value": id})
	}
	return list
}

func (c client) patch(path string, operations ...body) *servertest.Response {
	return c.Patch(path, body{"schemas": []string{"urn:ietf:params:scim:api:messages:2.0:PatchOp"}, "Operations": operations})
}

func (c client) set(userID, path string, value any) *servertest.Response {
	return c.patch(scimUsers+"/"+userID, body{"op": "replace", "path": path, "value": value})
}

func (c client) join(groupID string, userIDs ...string) *servertest.Response {
	return c.patch(scimGroups+"/"+groupID, body{"op": "add", "path": "members", "value": memberList(userIDs...)})
}

func (c client) find(collection, filter string) []string {
	return ids(c.Get(collection+"?filter="+url.QueryEscape(filter)).Expect(200), "Resources", "id")
}

func (c client) members(groupID string) []string {
	return ids(c.Get(scimGroups+"/"+groupID).Expect(200), "members", "value")
}

// ids panics if the list is absent or null, which clients can't read either.
func ids(answer *servertest.Response, list, key string) []string {
	found := []string{}
	for _, item := range answer.Value(list).([]any) {
		found = append(found, item.(map[string]any)[key].(string))
	}
	return found
}

func signedIn(r *servertest.Realm, name string) *servertest.Client {
	browser := r.Anonymous()
	browser.SignIn(name, servertest.Password)
	return browser
}
