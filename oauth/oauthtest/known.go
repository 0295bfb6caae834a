package oauthtest

import (
	"testing"

	"realmgate/cmd/realmgate/server/servertest"
)

// Known plays a client that the realm already has.
func Known(t testing.TB, r *servertest.Realm, id, secret string) *App {
	return &App{ID: id, Secret: secret, HTTP: r.Anonymous().In(t), t: t}
}
