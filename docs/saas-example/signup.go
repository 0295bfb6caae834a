package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"net"
	"net/http"
	"net/url"
	"strings"

	"golang.org/x/oauth2"

	"realmgate/oauth/verify"
)

type newRealm struct {
	Slug, DisplayName, Blueprint string
	Metadata                     map[string]string
	InitialAdmin                 struct{ UserName, Email, ReturnTo string }
}

type createdRealm struct {
	Realm   struct{ ID, Slug, PrimaryDomain string }
	Secrets []struct{ ClientID, ClientSecret string }
	// Detail is set in a refusal.
	Detail string
}

// signUp does not show the invite's link. That it arrives by mail is what proves the address.
func (a *app) signUp(w http.ResponseWriter, r *http.Request) {
	slug, email := r.FormValue("slug"), r.FormValue("email")
	wanted := newRealm{Slug: slug, DisplayName: slug, Blueprint: "notes", Metadata: map[string]string{"plan": "free"}}
	wanted.InitialAdmin.UserName, wanted.InitialAdmin.Email = email, email
	wanted.InitialAdmin.ReturnTo = a.origin + "/w/" + url.PathEscape(slug) + "/login"
	created, err := a.createRealm(r.Context(), wanted)
	if err != nil {
		show(w, http.StatusBadRequest, view{Message: err.Error()})
		return
	}
	realm, issuer := created.Realm, a.issuerAt(created.Realm.PrimaryDomain)
	a.mu.Lock()
	a.workspaces[realm.Slug] = &workspace{
		realm: verify.Realm{Issuer: issuer, ID: realm.ID, Slug: realm.Slug},
		oauth: oauth2.Config{
			ClientID: created.Secrets[0].ClientID, ClientSecret: created.Secrets[0].ClientSecret, Scopes: []string{"openid", "notes"},
			Endpoint:    oauth2.Endpoint{AuthURL: issuer + "/connect/authorize", TokenURL: issuer + "/connect/token"},
			RedirectURL: a.origin + "/w/" + realm.Slug + "/callback",
		},
	}
	a.mu.Unlock()
	show(w, http.StatusOK, view{Message: "Your workspace is ready. Follow the link in your mail."})
}

func (a *app) createRealm(ctx context.Context, wanted newRealm) (created createdRealm, err error) {
	body, err := json.Marshal(wanted)
	if err != nil {
		return created, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, a.controlPlane+"/api/admin/realms", bytes.NewReader(body))
	if err != nil {
		return created, err
	}
	request.Header.Set("Authorization", "Bearer "+a.token)
	request.Header.Set("Content-Type", "application/json")
	answer, err := a.client.Do(request)
	if err != nil {
		return created, errors.New("sign-up is not available just now")
	}
	defer answer.Body.Close()
	switch err = json.NewDecoder(answer.Body).Decode(&created); {
	case err == nil && answer.StatusCode != http.StatusCreated:
		err = errors.New(created.Detail)
	case err == nil && len(created.Secrets) != 1:
		err = errors.New("the blueprint must have one client with a secret")
	}
	return created, err
}

// issuerAt gives a realm's host the scheme and port that all realms share.
func (a *app) issuerAt(host string) string {
	scheme, authority, _ := strings.Cut(a.controlPlane, "://")
	if _, port, err := net.SplitHostPort(authority); err == nil {
		host = net.JoinHostPort(host, port)
	}
	return scheme + "://" + host
}
