package main

import (
	"context"
	"html/template"
	"net/http"
	"slices"
	"strings"
	"sync"

	"golang.org/x/oauth2"

	"realmgate/oauth/verify"
)

type config struct {
	controlPlane, token, origin string
	client                      *http.Client
}

// workspace is what the app keeps about a customer. The realm's ID owns the data, since a slug can be used again.
type workspace struct {
	realm verify.Realm
	oauth oauth2.Config
	notes []string
}

type app struct {
	config
	mu         sync.Mutex
	workspaces map[string]*workspace // by slug
}

var page = template.Must(template.New("").Parse(`<!doctype html><html lang="en"><title>Notes</title><main>
{{if .Slug}}<h1>Notes of {{.Slug}}</h1><ul>{{range .Notes}}<li>{{.}}</li>{{end}}</ul>
<form method="post"><label>Note <input name="note" required></label> <button>Add</button></form>
{{else if .Message}}<h1>{{.Message}}</h1>
{{else}}<h1>Sign up</h1><form method="post" action="/signup"><label>Workspace <input name="slug" required></label>
<label>Email <input name="email" type="email" required></label> <button>Create workspace</button></form>{{end}}</main></html>`))

type view struct {
	Slug, Message string
	Notes         []string
}

func show(w http.ResponseWriter, status int, v view) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	_ = page.Execute(w, v)
}

func newApp(c config) (http.Handler, error) {
	a := &app{config: c, workspaces: map[string]*workspace{}}
	verifier, err := verify.New(verify.Config{Realms: a.isCustomer, Audience: "notes", HTTPClient: c.client})
	if err != nil {
		return nil, err
	}
	notes := a.withToken(verifier.Require()(a.in(a.serveNotes)))
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) { show(w, http.StatusOK, view{}) })
	mux.HandleFunc("POST /signup", a.signUp)
	mux.Handle("GET /w/{slug}/login", a.in(a.startSignIn))
	mux.Handle("GET /w/{slug}/callback", a.in(a.finishSignIn))
	mux.Handle("GET /w/{slug}/notes", notes)
	mux.Handle("POST /w/{slug}/notes", notes)
	return http.NewCrossOriginProtection().Handler(mux), nil
}

func (a *app) find(slug string) *workspace {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.workspaces[slug]
}

// isCustomer is the verifier's rule. It fetches keys only from an issuer that sign-up has stored.
func (a *app) isCustomer(_ context.Context, realm verify.Realm) (bool, error) {
	ws := a.find(realm.Slug)
	return ws != nil && ws.realm == realm, nil
}

func (a *app) in(handle func(http.ResponseWriter, *http.Request, *workspace)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if ws := a.find(r.PathValue("slug")); ws != nil {
			handle(w, r, ws)
		} else {
			show(w, http.StatusNotFound, view{Message: "There is no such workspace."})
		}
	})
}

func (a *app) setCookie(w http.ResponseWriter, ws *workspace, name, value string, seconds int) {
	http.SetCookie(w, &http.Cookie{ //nolint:gosec // Secure follows the scheme, so that the example runs on localhost.
		Name: name, Value: value, Path: "/w/" + ws.realm.Slug, MaxAge: seconds,
		HttpOnly: true, Secure: strings.HasPrefix(a.origin, "https:"), SameSite: http.SameSiteLaxMode,
	})
}

// startSignIn needs no state parameter: the PKCE verifier in the cookie ties the code to this browser.
func (a *app) startSignIn(w http.ResponseWriter, r *http.Request, ws *workspace) {
	verifier := oauth2.GenerateVerifier()
	a.setCookie(w, ws, "verifier", verifier, 600)
	http.Redirect(w, r, ws.oauth.AuthCodeURL("", oauth2.S256ChallengeOption(verifier)), http.StatusSeeOther)
}

func (a *app) finishSignIn(w http.ResponseWriter, r *http.Request, ws *workspace) {
	verifier, err := r.Cookie("verifier")
	var token *oauth2.Token
	if err == nil {
		ctx := context.WithValue(r.Context(), oauth2.HTTPClient, a.client)
		token, err = ws.oauth.Exchange(ctx, r.FormValue("code"), oauth2.VerifierOption(verifier.Value))
	}
	if err != nil {
		show(w, http.StatusBadRequest, view{Message: "The sign-in did not finish. Try again."})
		return
	}
	a.setCookie(w, ws, "token", token.AccessToken, int(token.ExpiresIn))
	http.Redirect(w, r, "notes", http.StatusSeeOther)
}

// withToken lets a browser's cookie stand for the Authorization header, and sends one with neither to sign in.
func (*app) withToken(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if cookie, err := r.Cookie("token"); err == nil {
			r.Header.Set("Authorization", "Bearer "+cookie.Value)
		} else if r.Header.Get("Authorization") == "" {
			http.Redirect(w, r, "login", http.StatusSeeOther)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func (a *app) serveNotes(w http.ResponseWriter, r *http.Request, ws *workspace) {
	// The verifier says that the token is some customer's. This says that it is this one's.
	if claims, _ := verify.ClaimsFrom(r.Context()); claims.RealmID != ws.realm.ID {
		show(w, http.StatusForbidden, view{Message: "You are signed in to another workspace."})
		return
	}
	note := r.PostFormValue("note")
	a.mu.Lock()
	if note != "" {
		ws.notes = append(ws.notes, note)
	}
	notes := slices.Clone(ws.notes)
	a.mu.Unlock()
	show(w, http.StatusOK, view{Slug: ws.realm.Slug, Notes: notes})
}
