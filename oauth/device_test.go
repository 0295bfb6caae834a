package oauth_test

import (
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/clients"
	"realmgate/oauth/oauthtest"
)

// deviceRun is one run of the device flow, as the device sees it.
type deviceRun struct {
	app            *oauthtest.App
	code, userCode string
	link           string
}

func startDevice(app *oauthtest.App) deviceRun {
	answer := app.Call("device", "scope", "openid email").Expect(http.StatusOK)
	return deviceRun{app, answer.String("device_code"), answer.String("user_code"), answer.String("verification_uri_complete")}
}

func (d deviceRun) poll() *servertest.Response {
	return d.app.Call("token", "grant_type", clients.GrantDevice, "device_code", d.code)
}

func (d deviceRun) expect(t *testing.T, code string) {
	t.Helper()
	oauthtest.ExpectError(t, d.poll(), http.StatusBadRequest, code)
}

func (d deviceRun) decide(user *servertest.User, button string) {
	user.Open(d.link).Expect(http.StatusOK).Submit(button, nil).Expect(http.StatusOK)
}

func TestDeviceFlow(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		options := servertest.JSON{"ClientId": "cli", "Type": "public", "GrantTypes": []string{clients.GrantDevice, clients.GrantRefresh, clients.GrantCode}}
		app, sam := oauthtest.Register(t, r, options), r.AddUser("sam")
		oauthtest.ExpectError(t, oauthtest.Register(t, r, nil).Call("device"), http.StatusBadRequest, "unauthorized_client")
		oauthtest.ExpectError(t, app.Call("device", "resource", r.Issuer+"/api"), http.StatusBadRequest, "invalid_target")

		run := startDevice(app)
		assert.Regexp(t, `^[B-Z]{4}-[B-Z]{4}$`, run.userCode)
		run.expect(t, "authorization_pending")
		r.Advance(-time.Minute) // however slow the machine, the next poll is too soon
		run.expect(t, "slow_down")
		r.Advance(time.Minute)
		run.expect(t, "authorization_pending")

		twin := r.NewRealm(t)
		twin.Admin.Open("/device?user_code=" + run.userCode).Expect(http.StatusBadRequest)
		deviceRun{app: oauthtest.Register(t, twin, options), code: run.code}.expect(t, "invalid_grant")

		page := sam.Open("/device").Submit("Sign in", url.Values{"username": {"sam"}, "password": {servertest.Password}})
		page = page.Submit("Continue", url.Values{"user_code": {" " + strings.ToLower(strings.Replace(run.userCode, "-", " ", 1))}})
		assert.Contains(t, page.Text(), run.userCode)
		assert.Contains(t, page.Text(), "See your email address")
		sam.Post("/device/decide", url.Values{"user_code": {run.userCode}, "decision": {"allow"}}).Expect(http.StatusForbidden)
		assert.Contains(t, page.Submit("Allow", nil).Text(), "Device connected")
		r.Admin.Open(run.link).Expect(http.StatusBadRequest)

		options["ClientId"] = "other"
		deviceRun{app: oauthtest.Register(t, r, options), code: run.code}.expect(t, "invalid_grant")
		oauthtest.ExpectError(t, app.Redeem(run.code), http.StatusBadRequest, "invalid_grant")
		var tokens oauthtest.Tokens
		var winners atomic.Int32
		var pollers sync.WaitGroup
		for range 10 {
			pollers.Go(func() {
				if answer := run.poll(); answer.Status == http.StatusOK && winners.Add(1) == 1 {
					answer.Decode(&tokens)
				}
			})
		}
		pollers.Wait()
		assert.EqualValues(t, 1, winners.Load())
		run.expect(t, "invalid_grant")
		assert.Equal(t, sam.Email, oauthtest.Claims(t, tokens.ID)["email"])
		assert.Equal(t, sam.ID, app.Userinfo(app.Tokens(app.Refresh(tokens.Refresh)).Access).String("sub"))

		run = startDevice(app)
		run.decide(sam, "Deny")
		run.expect(t, "access_denied")

		run = startDevice(app)
		leaver := r.NewUser("leaver")
		run.decide(leaver, "Allow")
		leaver.Post("/api/account/logout", nil)
		run.expect(t, "invalid_grant")

		run = startDevice(app)
		r.Advance(10 * time.Minute)
		run.expect(t, "expired_token")
		sam.Open(run.link).Expect(http.StatusBadRequest)

		run = startDevice(app)
		for guess := 0; sam.WithIP("192.0.2.1").Open("/device?user_code=AAAA-AAAA").Status != http.StatusTooManyRequests; guess++ {
			if guess > 100 {
				t.Fatal("guessing is not limited")
			}
		}
		sam.WithIP("192.0.2.2").Open(run.link).Expect(http.StatusTooManyRequests)
	})
}
