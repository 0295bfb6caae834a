package oauthtest

import (
	"testing"

	"realmgate/cmd/realmgate/server/servertest"
)

// Existing plays a client that is registered already, through any connection.
func Existing(t testing.TB, http *servertest.Client, id, secret string) *App {
	return &App{ID: id, Secret: secret, HTTP: http.In(t), t: t}
}
