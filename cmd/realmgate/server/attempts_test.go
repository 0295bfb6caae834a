package server_test

import (
	"bytes"
	"net/url"
	"path"
	"strings"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/clients"
	"realmgate/oauth/oauthtest"
	"realmgate/rbac/routes"
	"realmgate/realms/archive"
	"realmgate/realms/federation/upstream/upstreamtest"
	"realmgate/realms/login/logintest"
	"realmgate/realms/login/policy"
)

// walk is a world in which every changing route can be brought to succeed.
type walk struct {
	*world
	partner *upstreamtest.Provider
}

func newWalk(w *world) walk {
	partner := upstreamtest.New(w.t)
	w.Admin.Post("/api/admin/providers", object{
		"Slug": "partner", "Name": "Partner", "Issuer": partner.URL, "ClientId": upstreamtest.ClientID, "ClientSecret": upstreamtest.ClientSecret,
	}).Expect(201)
	logintest.SetPolicy(w.t, w.Realm, policy.Change{MailedLinks: new(true), SelfRegistration: new(true)})
	return walk{w, partner}
}

func (w walk) prepare(route routes.Route) attempt {
	for _, kind := range []func(routes.Route) attempt{
		w.supporting, w.saml, w.signingIn, w.provisioning, w.factorsAndLinks, w.protocol, w.importing, w.restoring, w.rollingOut,
	} {
		if a := kind(route); a.by != nil {
			if a.path == "" {
				a.path = route.Path
			}
			return a
		}
	}
	return w.managing(route)
}

func (w walk) someone() *servertest.User { return w.NewUser(servertest.Unique("user")) }

// mailed asks for a link, and returns its token.
func (w walk) mailed(by *servertest.Client, path string, body object, to string) string {
	require.Less(w.t, fromAnywhere(by).Post("/api/account"+path, body).Status, 300, path)
	return servertest.TokenOf(w.Mail.Wait(w.t, to).Link())
}

func (w walk) enrolment(by *servertest.Client, setupPath string) object {
	setup := by.Post(setupPath, nil).Expect(200)
	return object{"ceremony": setup.String("Ceremony"), "code": logintest.App{T: w.t, Realm: w.Realm, Secret: setup.String("Secret")}.At(0)}
}

// linked returns a user who is the partner's next subject, and the ID of that identity.
func (w walk) linked() (*servertest.User, string) {
	user := w.someone()
	w.partner.Play(upstreamtest.Script{Claims: upstreamtest.Fields{"sub": user.Name}})
	require.NoError(w.t, w.Federation.Link(w.Context(), "partner", user.Name, user.ID))
	return user, user.Get("/api/account/identities").String("Items.0.Id")
}

// signingIn covers the routes for anonymous visitors. The API takes the names of the forms' fields too.
func (w walk) signingIn(route routes.Route) attempt {
	a, email := attempt{by: w.Anonymous(), typed: object{"confirm": logintest.NewPassword}}, servertest.Unique("new")+"@example.com"
	switch strings.TrimPrefix(route.Path, "/api/account") {
	case "/login":
		a.fields = object{"username": w.Admin.Name, "password": servertest.Password}
	case "/login/mfa", "/login/second-factor":
		user := w.someone()
		a.fields = object{"code": logintest.AddApp(w.t, w.Realm, user.Client).At(30 * time.Second)}
		a.by = logintest.Begin(w.t, w.Realm, user.Name)
	case "/login/factors", "/login/enrol":
		logintest.SetPolicy(w.t, w.Realm, policy.Change{RequireSecondFactor: new(policy.Everybody)})
		a.undo = func() { logintest.SetPolicy(w.t, w.Realm, policy.Change{RequireSecondFactor: new(policy.Nobody)}) }
		a.by = logintest.Begin(w.t, w.Realm, w.AddUser(servertest.Unique("user")).Name)
		a.fields = w.enrolment(a.by, "/api/account/login/factors/totp-setup")
	case "/login/passkey":
		a.fields = addPasskey(w.t, w.Realm, w.someone()).answer(a.by.Post("/api/account/login/passkey-challenge", nil))
	case "/login/link", "/password/forgot", "/forgot-password":
		a.fields = object{"username": w.AddUser(servertest.Unique("user")).Name}
	case "/login/link/use":
		user := w.AddUser(servertest.Unique("user"))
		a.fields = object{"token": w.mailed(a.by, "/login/link", object{"UserName": user.Name}, user.Email)}
	case "/password/recover", "/recover":
		user := w.someone()
		a.fields = object{"username": user.Name, "code": logintest.RecoveryCodes(user.Client)[0], "NewPassword": logintest.NewPassword}
	case "/register":
		a.fields = object{"email": email}
	case "/register/finish":
		a.fields = object{"token": w.mailed(a.by, "/register", object{"Email": email}, email), "password": logintest.NewPassword}
	case "/bootstrap-admin", "/bootstrap":
		link := w.Admin.Post("/api/admin/users", w.sample("user.create")).String("Invite.MagicLinkUrl")
		a.fields = object{"token": servertest.TokenOf(link), "password": logintest.NewPassword}
	case "/email/verify", "/verify-email":
		user := w.unverified()
		a.fields = object{"token": w.mailed(user.Client, "/email/verification", nil, user.Email)}
	case "/email/confirm", "/account/email/confirm":
		a.fields = object{"token": w.mailed(w.someone().Client, "/email/change", object{"Email": email, "CurrentPassword": servertest.Password}, email)}
	default:
		return attempt{}
	}
	return a
}

func (w walk) unverified() *servertest.User {
	user := w.someone()
	w.Admin.Patch("/api/admin/users/"+user.ID, object{"EmailVerified": false}).Expect(200)
	return user
}

// factorsAndLinks covers what needs an account in some state, or the partner.
func (w walk) factorsAndLinks(route routes.Route) attempt {
	switch route.Name {
	case "security.email_verify_request":
		return attempt{by: w.unverified().Client}
	case "security.factor_add":
		user := w.someone()
		return attempt{by: user.Client, fields: w.enrolment(user.Client, "/api/account/factors/totp-setup")}
	case "security.factor_remove":
		user := w.someone()
		logintest.AddApp(w.t, w.Realm, user.Client)
		return attempt{by: user.Client, path: pathWith(route, user.Get("/api/account/factors").String("Factors.0.Id"))}
	case "security.identity_link":
		user := w.someone()
		w.partner.Play(upstreamtest.Script{Claims: upstreamtest.Fields{"sub": user.Name}})
		user.Get(w.partner.Approve(w.t, user.Get("/providers/partner/login").Location().String()).String())
		return attempt{by: user.Client}
	case "security.identity_unlink":
		user, identity := w.linked()
		return attempt{by: user.Client, path: pathWith(route, identity)}
	case "provider.update", "provider.check":
		return attempt{by: w.Admin.Client, path: pathWith(route, "partner"), fields: object{}}
	case "provider.link":
		user := w.someone()
		return attempt{by: w.Admin.Client, path: pathWith(route, "partner"), fields: object{"User": user.Name, "Subject": user.ID}}
	case "provider.unlink":
		_, identity := w.linked()
		return attempt{by: w.Admin.Client, path: strings.Replace(pathWith(route, identity), identity, "partner", 1)}
	}
	return attempt{}
}

// protocol covers the routes of OAuth and of the launcher's tokens.
func (w walk) protocol(route routes.Route) attempt {
	a := attempt{by: w.Admin.Client}
	register := func(options object) *oauthtest.App { return oauthtest.Register(w.t, w.Realm, options) }
	switch route.Name {
	case "oauth.authorize":
		a.raw = register(nil).Request()
	case "consent.grant":
		a.page, a.typed = register(object{"RequireConsent": true}).Authorize(a.by), object{"decision": "allow"}
	case "consent.revoke":
		app := register(object{"RequireConsent": true})
		app.Authorize(a.by).Submit("Allow", nil)
		a.path = pathWith(route, app.ID)
	case "device.decide":
		started := register(object{"GrantTypes": []string{clients.GrantDevice}, "RedirectUris": []string{}}).Call("device", "scope", "openid")
		a.typed = object{"user_code": started.Expect(200).String("user_code"), "decision": "allow"}
	case "oauth.revoke":
		app := register(nil)
		a.raw = url.Values{"client_id": {app.ID}, "client_secret": {app.Secret}, "token": {app.SignIn(a.by).Access}}
	case "oauth.logout":
		a.typed = object{"id_token_hint": register(nil).SignIn(a.by).ID}
	case "oauth.register":
		w.Admin.Patch("/api/admin/registration", object{"Mode": "open"}).Expect(200)
		a.fields = object{"client_name": "Self-made", "redirect_uris": []string{oauthtest.Callback}}
	case "launcher.token":
		a.fields = object{"api_key": w.Admin.Post("/api/account/tokens", w.sample("api_token.create")).String("Token")}
	case "launcher.exchange":
		w.linked()
		a.fields = object{"id_token": w.partner.IDToken()}
	case "launcher.exchange_code":
		id := w.make("/auth/apps")
		w.Admin.Post("/auth/apps/"+id+"/approve", object{}).Expect(200)
		launched, err := url.Parse(w.Admin.Post("/auth/apps/"+id+"/launch", nil).String("launch_url"))
		require.NoError(w.t, err)
		a.fields = object{"app_id": id, "code": launched.Query().Get("code")}
	default:
		return attempt{}
	}
	return a
}

func (w walk) importing(route routes.Route) attempt {
	name := servertest.Unique("x")
	file, known := map[string]string{
		"user.import":                "username\n" + name + "\n",
		"keycloak.import":            `{"realm": "old", "enabled": true, "clients": [], "roles": {}, "users": [{"username": "` + name + `"}]}`,
		"realm.create_from_keycloak": `{"realm": "old", "enabled": true, "clients": [], "roles": {}}`,
		"manifest.apply":             `{"version": 1, "roles": [{"name": "` + name + `"}]}`,
		"realm.create_from_manifest": `{"version": 1}`,
	}[route.Name]
	switch {
	case !known:
		return attempt{}
	case route.IsPage:
		fields := url.Values{"csrf_token": {w.Admin.CSRF}, "Slug": {name}, "AdminEmail": {"sam@example.com"}}
		return attempt{by: w.Admin.Client, page: w.Admin.Upload(path.Dir(route.Path), fields, file).Expect(200)}
	case route.Name == "user.import":
		return attempt{by: w.Admin.WithHeader("Content-Type", "text/csv"), raw: file}
	}
	return attempt{by: w.Admin.Client, path: pathWith(route, name), raw: file}
}

// managing has the admin send a sample to a new thing, which suits most routes.
func (w walk) managing(route routes.Route) attempt {
	a := attempt{by: w.Admin.Client, path: w.realPath(route), fields: w.sample(route.Name)}
	api := "/api" + strings.TrimPrefix(a.path, "/api")
	thing := path.Dir(api)
	switch route.Name {
	case "app.launch":
		w.Admin.Post(path.Dir(a.path)+"/approve", object{}).Expect(200)
	case "app.approve", "app.reject":
		if route.IsPage {
			a.page = w.Admin.Get(path.Dir(a.path) + "/details")
		}
	case "client.delete":
		a.typed = object{"confirm": path.Base(thing)}
	case "client.revoke_secret":
		w.Admin.Post(thing+"/rotate-secret", object{"OverlapSeconds": 60}).Expect(200)
	case "group.add_member":
		a.typed = object{"User": w.Admin.Name}
	case "group.remove_member":
		w.Admin.Do("PUT", strings.TrimSuffix(api, "/remove"), nil).Expect(204)
	case "key.schedule", "registration.update": // these record nothing if the page saves what the API did
		a.typed = object{"RotateEveryDays": 46, "MaxClients": 8}
	case "realm.purge", "realm.reactivate":
		w.Admin.Delete(thing).Expect(204)
		a.fields = object{"confirm": path.Base(thing)}
	case "realm.purge_replaced":
		var file bytes.Buffer
		_, err := w.Archives.Backup(w.Context(), path.Base(thing), &file, "")
		require.NoError(w.t, err)
		_, err = w.Archives.Restore(w.Context(), bytes.NewReader(file.Bytes()), archive.Options{})
		require.NoError(w.t, err)
		a.fields = object{"confirm": path.Base(thing)}
	case "security.password_change":
		a.typed = object{"Repeated": servertest.Password}
	case "settings.update":
		server, err := url.Parse(w.Mail.URL())
		require.NoError(w.t, err)
		a.typed = object{"Smtp": object{"Host": server.Hostname(), "Port": server.Port(), "Security": "none", "FromAddress": "id@example.com"}}
	case "user.confirm_email":
		a.fields = object{"Email": w.Admin.Get(thing).String("Email")}
	case "user.erase":
		a.typed = object{"confirm": w.Admin.Get(thing).String("UserName")}
	case "user.update":
		a.typed = object{"Password": logintest.NewPassword, "Name": "department", "Value": "Sales"}
	}
	return a
}
