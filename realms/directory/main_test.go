package directory_test

import (
	"encoding/json"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/tenancy/audit"
)

func TestMain(m *testing.M) { servertest.Main(m) }

type (
	JSON  = servertest.JSON
	Realm = servertest.Realm
)

const (
	usersAPI    = "/api/admin/users"
	groupsAPI   = "/api/admin/groups"
	rolesAPI    = "/api/admin/roles"
	settingsAPI = "/api/admin/settings"

	otherPassword = "Another-Horse-8-Staple"
)

func list(items ...string) []string { return append([]string{}, items...) }

// create posts to a collection and returns the path of the new item.
func create(c *servertest.Client, collection string, body JSON) string {
	return collection + "/" + c.Post(collection, body).Expect(http.StatusCreated).String("Id")
}

func pathOf(u *servertest.User) string { return usersAPI + "/" + u.ID }

func names(answer *servertest.Response, path string) []string {
	found := []string{}
	values, _ := answer.Value(path).([]any)
	for _, value := range values {
		name, _ := value.(string)
		found = append(found, name)
	}
	return found
}

func login(r *Realm, name, password string) *servertest.Response {
	return r.Anonymous().Post("/api/account/login", JSON{"UserName": name, "Password": password})
}

// wholeLog returns every audit event as JSON.
func wholeLog(t *testing.T, r *Realm) (log string) {
	t.Helper()
	require.NoError(t, audit.Each(r.Context(), audit.Filter{}, func(e audit.Event) error {
		encoded, err := json.Marshal(e)
		log += string(encoded) + "\n"
		return err
	}))
	return log
}
