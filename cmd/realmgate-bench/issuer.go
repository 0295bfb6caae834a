package main

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"runtime"
	"strings"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v3"
)

// metadata is the part of a discovery document that is used here.
type metadata struct {
	Issuer        string
	Authorize     string `json:"authorization_endpoint"`
	Token         string `json:"token_endpoint"`
	Userinfo      string `json:"userinfo_endpoint"`
	Introspection string `json:"introspection_endpoint"`
	JWKS          string `json:"jwks_uri"`
}

// issuer is any OpenID Connect provider.
type issuer struct {
	metadata
	http client
	keys jose.JSONWebKeySet
}

// app is a confidential client of an issuer.
type app struct {
	*issuer
	id, scope string
	// algorithm is what its access tokens must be signed with. If it is empty,
	// they need not be JWTs.
	algorithm     string
	authenticated client
}

type tokens struct {
	Access  string `json:"access_token"`
	Refresh string `json:"refresh_token"`
	ID      string `json:"id_token"`
}

func discoveryURL(origin string) string {
	return strings.TrimSuffix(origin, "/") + "/.well-known/openid-configuration"
}

func discover(ctx context.Context, http client, origin string) (*issuer, error) {
	found, err := decode[metadata](http.get(ctx, discoveryURL(origin)))
	if err != nil {
		return nil, err
	}
	if strings.TrimSuffix(found.Issuer, "/") != strings.TrimSuffix(origin, "/") {
		return nil, fmt.Errorf("%s calls itself %q", origin, found.Issuer)
	}
	keys, err := decode[jose.JSONWebKeySet](http.get(ctx, found.JWKS))
	return &issuer{metadata: found, http: http, keys: keys}, err
}

func (i *issuer) app(id, secret, algorithm string) *app {
	basic := base64.StdEncoding.EncodeToString([]byte(url.QueryEscape(id) + ":" + url.QueryEscape(secret)))
	return &app{issuer: i, id: id, algorithm: algorithm, authenticated: i.http.with("Authorization", "Basic "+basic)}
}

func (a *app) ownToken(ctx context.Context) (answer, error) {
	form := url.Values{"grant_type": {"client_credentials"}}
	if a.scope != "" {
		form.Set("scope", a.scope)
	}
	return a.authenticated.postForm(ctx, a.Token, form)
}

func (i *issuer) verify(token, algorithm string) error {
	signed, err := jose.ParseSigned(token)
	if err != nil {
		return fmt.Errorf("the token %.40q is no JWT: %w", token, err)
	}
	header := signed.Signatures[0].Header
	keys := i.keys.Key(header.KeyID)
	if len(keys) == 0 || (algorithm != "" && header.Algorithm != algorithm) {
		return fmt.Errorf("a token of %s has the unexpected key %s (%s)", i.Issuer, header.KeyID, header.Algorithm)
	}
	payload, err := signed.Verify(keys[0])
	if err != nil {
		return fmt.Errorf("a token of %s: %w", i.Issuer, err)
	}
	var claims struct {
		Iss string
		Exp int64
	}
	if json.Unmarshal(payload, &claims) != nil || claims.Iss != i.Issuer || claims.Exp < time.Now().Unix() {
		return fmt.Errorf("a token of %s has wrong claims: %s", i.Issuer, payload)
	}
	return nil
}

// receipts keeps token responses, so that their signatures are verified after
// the clock has stopped and take no processor time from the server.
type receipts struct {
	mu   sync.Mutex
	kept []receipt
}

type receipt struct {
	app *app
	answer
}

func (r *receipts) keep(a *app, got answer) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.kept = append(r.kept, receipt{a, answer{body: got.body}})
}

// ownTokens is the step in which apps take turns to ask for a token.
func (r *receipts) ownTokens(apps ...*app) step {
	next := turns(len(apps))
	return func(ctx context.Context, _ int) error {
		a := apps[next()]
		got, err := a.ownToken(ctx)
		r.keep(a, got)
		return err
	}
}

func (r *receipts) verify(ctx context.Context) error {
	var seen sync.Map
	return each(ctx, runtime.NumCPU(), len(r.kept), func(ctx context.Context, i int) error {
		a := r.kept[i].app
		got, err := decode[tokens](r.kept[i].answer, nil)
		// Another issuer may leave out the jti, and so repeat itself within a second.
		if _, repeated := seen.LoadOrStore(got.Access, true); err != nil || got.Access == "" || (repeated && a.algorithm != "") {
			return errors.Join(err, fmt.Errorf("%s gave no new access token", a.Issuer))
		}
		if a.algorithm != "" || strings.Count(got.Access, ".") == 2 {
			err = a.verify(got.Access, a.algorithm)
		}
		if err == nil && got.ID != "" {
			err = a.verify(got.ID, "")
		}
		return err
	})
}
