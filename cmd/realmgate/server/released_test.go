package server_test

import (
	"fmt"
	"regexp"
	"testing"

	"github.com/stretchr/testify/assert"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/oauth/oauthtest"
)

func TestReleasedRoutesAreStillThere(t *testing.T) {
	var offered []string
	parameter := regexp.MustCompile(`\{[^}]*\}`)
	for _, route := range servertest.Shared(t, dbpool.SQLite).Router.Table() {
		offered = append(offered, route.Method+" "+parameter.ReplaceAllString(route.Path, "{}"))
	}
	testenv.ExpectStillOffered(t, "routes.txt", offered)
}

func TestReleasedAPIFieldsAreStillThere(t *testing.T) {
	served := servedDocument(t)
	for version, released := range testenv.Released(t, "openapi.json", served) {
		assert.Empty(t, breakingChanges(parseDocument(t, released), parseDocument(t, served)), version)
	}
}

// OpenAPI does not describe the protocol, so its fields and claims are taken from real answers.
func TestReleasedProtocolFieldsAreStillThere(t *testing.T) {
	r := servertest.Shared(t, dbpool.SQLite).NewRealm(t)
	const scope = "openid profile email roles groups offline_access"
	app := oauthtest.Register(t, r, object{"Scopes": []string{"openid", "profile", "email", "roles", "groups", "offline_access"}})
	answer := app.Redeem(app.Code(r.Admin.Client, "scope", scope, "nonce", "once"))
	tokens := app.Tokens(answer)
	fieldsOf := func(answer *servertest.Response) (fields map[string]any) {
		answer.Expect(200).Decode(&fields)
		return fields
	}
	var offered []string
	for where, fields := range map[string]map[string]any{
		"discovery":     fieldsOf(r.Anonymous().Get("/.well-known/openid-configuration")),
		"token answer":  fieldsOf(answer),
		"access token":  oauthtest.Claims(t, tokens.Access),
		"ID token":      oauthtest.Claims(t, tokens.ID),
		"userinfo":      fieldsOf(app.Userinfo(tokens.Access)),
		"introspection": fieldsOf(app.Call("introspect", "token", tokens.Access)),
	} {
		for name, value := range fields {
			offered = append(offered, fmt.Sprintf("%s has %s as %T", where, name, value))
			if supported, ok := value.([]any); ok && where == "discovery" {
				for _, item := range supported {
					offered = append(offered, fmt.Sprint(where, " lists ", item, " in ", name))
				}
			}
		}
	}
	testenv.ExpectStillOffered(t, "protocol.txt", offered)
}
