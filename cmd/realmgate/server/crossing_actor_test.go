package server_test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
)

// kind is a collection of the admin API, whose things have a name and one field that the actor changes.
type kind struct {
	noun, idField, field string
	body                 func(name string) object
}

var kinds = []kind{
	{"user", "Id", "Lastname", func(name string) object { return object{"UserName": name} }},
	{"role", "Id", "Description", func(name string) object { return object{"Name": name} }},
	{"group", "Id", "Description", func(name string) object { return object{"Name": name} }},
	{"resource", "Id", "Name", func(name string) object { return object{"Audience": "urn:" + name, "Scopes": []string{name + ":read"}} }},
	{"client", "ClientId", "Name", func(name string) object {
		return object{"ClientId": name, "GrantTypes": []string{"client_credentials"}, "AccessTokenAlg": "ES256"}
	}},
}

func (k kind) path() string { return "/api/admin/" + k.noun + "s" }

type thing struct{ id, value, secret string }

// model is what one actor expects of one realm.
type model struct {
	*markedRealm
	// things are by noun and name.
	things map[[2]string]*thing
	// holder is the actor's own user. It reads roles exactly while mayRead is set.
	holder, token, roleID string
	mayRead               bool
	address               string
	mails                 int
	displayName           string
	// changes counts the audit events that are due, by action.
	changes map[string]int
}

// actor alone works on the names that start with its own, so its models are exact.
type actor struct {
	*rand.Rand
	t      *testing.T
	index  int
	name   string
	models []*model
	step   int
}

func newActor(t *testing.T, index int, random *rand.Rand, realms []*markedRealm) *actor {
	a := &actor{Rand: random, t: t, index: index, name: fmt.Sprint("actor", index)}
	for _, r := range realms {
		m := &model{markedRealm: r, things: map[[2]string]*thing{}, changes: map[string]int{}, address: a.name + "@" + r.mark + ".example.com"}
		m.roleID = a.change(m, "role.create", 201, "POST", "/api/admin/roles", object{"Name": a.name}).String("Id")
		m.holder = a.change(m, "user.create", 201, "POST", "/api/admin/users", object{
			"UserName": a.name, "Email": m.address, "Password": servertest.Password, "Roles": []string{a.name},
		}).String("Id")
		holder := a.visitor(m)
		holder.CSRF = a.send(m, holder, "POST", "/api/account/login", object{"UserName": a.name, "Password": servertest.Password}).Expect(200).String("CsrfToken")
		m.token = a.send(m, holder, "POST", "/api/account/tokens", object{"Name": a.name}).Expect(201).String("Token")
		a.models = append(a.models, m)
	}
	return a
}

func (a *actor) run(steps int) {
	moves := []func(here, there *model){a.put, a.put, a.put, a.put, a.remove, a.read, a.read, a.useClient, a.useClient, a.grant, a.useToken, a.mail, a.changeRealm, a.look}
	for a.step = range steps {
		moves[a.IntN(len(moves))](a.models[a.IntN(len(a.models))], a.models[a.IntN(len(a.models))])
	}
	for _, m := range a.models {
		for _, k := range kinds {
			a.expectListed(m, k)
		}
		a.look(m, m)
		a.useToken(m, m)
	}
}

// send checks that an answer shows nothing of another realm, and notes whose request it was.
func (a *actor) send(m *model, c *servertest.Client, method, path string, body any) *servertest.Response {
	a.t.Helper()
	answer := c.In(a.t).Do(method, path, body)
	m.expectOwn(a.t, fmt.Sprintf("step %d: %s %s", a.step, method, path), answer.Body)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.requests[answer.Header.Get("X-Request-Id")] = true
	return answer
}

func (a *actor) change(m *model, action string, status int, method, path string, body any) *servertest.Response {
	a.t.Helper()
	m.changes[action]++
	return a.send(m, m.Admin.Client, method, path, body).Expect(status)
}

func (a *actor) get(m *model, path string) *servertest.Response {
	a.t.Helper()
	return a.send(m, m.Admin.Client, "GET", path, nil)
}

func (a *actor) visitor(m *model) *servertest.Client {
	return servertest.NewClient(a.t, m.Address, m.Issuer)
}

func (a *actor) value(m *model) string { return fmt.Sprint(m.mark, " ", a.name, " step ", a.step) }

func (a *actor) pickName() string { return fmt.Sprint(a.name, "-", a.IntN(2)) }

func (a *actor) pick() (kind, [2]string) {
	k := kinds[a.IntN(len(kinds))]
	return k, [2]string{k.noun, a.pickName()}
}

// put creates a thing, whatever other realms have by that name, or changes it.
func (a *actor) put(m, _ *model) {
	k, key := a.pick()
	body := k.body(key[1])
	body[k.field] = a.value(m)
	if old := m.things[key]; old != nil {
		a.send(m, m.Admin.Client, "POST", k.path(), body).Expect(http.StatusConflict)
		a.change(m, k.noun+".update", 200, "PATCH", k.path()+"/"+old.id, object{k.field: a.value(m)})
		old.value = a.value(m)
		return
	}
	made := a.change(m, k.noun+".create", 201, "POST", k.path(), body)
	secret, _ := made.Value("ClientSecret").(string)
	m.things[key] = &thing{id: made.String(k.idField), value: a.value(m), secret: secret}
}

// remove deletes here by an ID from there, which works only if this realm has that ID too.
func (a *actor) remove(here, there *model) {
	k, key := a.pick()
	switch target, own := there.things[key], here.things[key]; {
	case target == nil:
	case own != nil && own.id == target.id:
		a.change(here, k.noun+".delete", 204, "DELETE", k.path()+"/"+target.id, nil)
		delete(here.things, key)
	default:
		a.send(here, here.Admin.Client, "DELETE", k.path()+"/"+target.id, nil).Expect(404)
	}
	a.expectListed(there, k)
}

func (a *actor) read(here, there *model) {
	k, key := a.pick()
	switch target, own := there.things[key], here.things[key]; {
	case target == nil:
	case own != nil && own.id == target.id:
		require.Equal(a.t, own.value, a.get(here, k.path()+"/"+target.id).Expect(200).String(k.field))
	default:
		a.get(here, k.path()+"/"+target.id).Expect(404)
	}
	a.expectListed(here, k)
}

func (a *actor) expectListed(m *model, k kind) {
	var list struct{ Items []map[string]any }
	a.get(m, k.path()+"?limit=500").Expect(200).Decode(&list)
	want, got := map[string]string{}, map[string]string{}
	for key, thing := range m.things {
		if key[0] == k.noun {
			want[thing.id] = thing.value
		}
	}
	for _, item := range list.Items {
		if value, _ := item[k.field].(string); strings.Contains(value, " "+a.name+" ") {
			got[fmt.Sprint(item[k.idField])] = value
		}
	}
	require.Equal(a.t, want, got, "step %d: the %ss of %s", a.step, k.noun, m.Slug)
}

// useClient gets a token here, which warms the caches of clients, keys and verified tokens, and then tries both there.
func (a *actor) useClient(here, there *model) {
	id, secret := "inspector", here.inspector
	if client := here.things[[2]string{"client", a.pickName()}]; client != nil {
		id, secret = client.id, client.secret
	}
	form := url.Values{"grant_type": {"client_credentials"}, "client_id": {id}, "client_secret": {secret}}
	token := a.send(here, a.visitor(here), "POST", "/connect/token", form).Expect(200).String("access_token")
	require.Subset(a.t, oauthtest.Claims(a.t, token), map[string]any{"iss": here.Issuer, "tenantId": here.Slug})
	for _, m := range []*model{here, there} {
		visitor := a.visitor(m)
		require.Equal(a.t, m == here, a.send(m, visitor, "POST", "/connect/token", form).Status == 200, "step %d: a client's secret", a.step)
		kid := fmt.Sprint(oauthtest.Header(a.t, token)["kid"])
		require.Equal(a.t, m == here, strings.Contains(a.send(m, visitor, "GET", "/.well-known/jwks.json", nil).Body, kid), "step %d: a signing key", a.step)
		ask := url.Values{"client_id": {"inspector"}, "client_secret": {m.inspector}, "token": {token}}
		active := a.send(m, visitor, "POST", "/connect/introspect", ask).Expect(200).Value("active")
		require.Equal(a.t, m == here && id == "inspector", active, "step %d: a client sees its own tokens only", a.step)
	}
}

// grant gives a permission to the actor's role, or takes it away.
func (a *actor) grant(here, there *model) {
	permissions := []string{}
	if here.mayRead = !here.mayRead; here.mayRead {
		permissions = append(permissions, "idp:role:read")
	}
	a.change(here, "role.update", 200, "PATCH", "/api/admin/roles/"+here.roleID, object{"Permissions": permissions})
	a.useToken(here, here)
	a.useToken(there, there)
}

// useToken presents the API token of here to there.
func (a *actor) useToken(here, there *model) {
	want := http.StatusForbidden
	if here != there {
		want = http.StatusUnauthorized
	} else if here.mayRead {
		want = http.StatusOK
	}
	a.send(there, a.visitor(there).WithBearer(here.token), "GET", "/api/admin/roles", nil).Expect(want)
}

func (a *actor) mail(here, there *model) {
	path := "/api/admin/users/" + here.holder + "/send-reset"
	if here != there {
		a.send(there, there.Admin.Client, "POST", path, nil).Expect(404)
	}
	a.send(here, here.Admin.Client, "POST", path, nil).Expect(200)
	here.mails++
}

// changeRealm changes what a realm has only one of, so each such thing belongs to one actor.
func (a *actor) changeRealm(here, there *model) {
	switch {
	case a.index == 0:
		here.displayName = a.value(here)
		a.change(here, "settings.update", 200, "PATCH", "/api/admin/settings", object{"DisplayName": here.displayName})
	case a.index == 1 && here.changes["key.rotate"] < 5:
		a.change(here, "key.rotate", 200, "POST", "/api/admin/keys/rotate", object{"Algorithm": "ES256"})
	}
	a.look(there, here)
}

// look reads what is served from caches.
func (a *actor) look(m, _ *model) {
	visitor := a.visitor(m)
	for _, path := range []string{"/api/app-info", "/login"} {
		require.Contains(a.t, a.send(m, visitor, "GET", path, nil).Expect(200).Body, m.displayName)
	}
	var discovery struct {
		Issuer string
		Scopes []string `json:"scopes_supported"`
	}
	a.send(m, visitor, "GET", "/.well-known/openid-configuration", nil).Expect(200).Decode(&discovery)
	require.Equal(a.t, m.Issuer, discovery.Issuer)
	var want []string
	for key := range m.things {
		if key[0] == "resource" {
			want = append(want, key[1]+":read")
		}
	}
	got := slices.DeleteFunc(discovery.Scopes, func(scope string) bool { return !strings.HasPrefix(scope, a.name) })
	require.ElementsMatch(a.t, want, got, "step %d: the scopes of %s", a.step, m.Slug)
}
