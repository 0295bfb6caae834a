package tourtest

import (
	"net/http"
	"testing"

	"realmgate/cmd/realmgate/server/servertest"
)

// AddPasskey gives a signed-in user a passkey.
func AddPasskey(t *testing.T, browser *servertest.Client, userID string) Passkey {
	t.Helper()
	key := newPasskey(t, userID)
	browser.Post("/api/account/factors", key.register(t, browser.Post("/api/account/factors/passkey-setup", nil))).Expect(http.StatusCreated)
	return key
}

// SignIn tries the passkey alone.
func (p Passkey) SignIn(t *testing.T, browser *servertest.Client) *servertest.Response {
	t.Helper()
	return browser.Post("/api/account/login/passkey", p.sign(t, browser.Post("/api/account/login/passkey-challenge", nil)))
}
