// Package oidc is the connector for OpenID Connect. The package upstream speaks the
// protocol; this one reads the claims, with each product's quirks.
package oidc

import (
	"cmp"
	"context"
	"net/url"
	"slices"
	"time"

	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/federation/upstream"
)

// Settings are for providers that depart from what their discovery document says.
type Settings struct {
	SecretInBody   bool   `doc:"Send the secret as client_secret_post. It is found out when the provider is verified."`
	FormPost       bool   `doc:"Ask for response_mode=form_post. A posted answer is accepted either way."`
	DiscoveryQuery string `doc:"Added to the discovery document's address, such as appid=… for Entra with a signing key of its own."`
}

// Connector is one client at one issuer.
type Connector struct {
	Client       *upstream.Client
	Registration upstream.Provider
	RedirectURI  string
	Scopes       []string
	Claims       connector.Claims
	Product      Product
	Now          time.Time
}

// Check implements connector.Connector.
func (c Connector) Check(ctx context.Context) (string, error) {
	return c.Client.Check(ctx, c.Registration, c.RedirectURI)
}

// Begin implements connector.Redirect.
func (c Connector) Begin(ctx context.Context, prompt connector.Prompt) (string, connector.Request, error) {
	r := upstream.NewRequest(c.RedirectURI, prompt.Fresh, c.Now)
	address, err := c.Client.AuthorizeURL(ctx, c.Registration, r, c.Scopes, prompt.LoginHint)
	return address, connector.Request(r), err
}

// Finish implements connector.Redirect. It asks userinfo for what the ID token lacks.
func (c Connector) Finish(ctx context.Context, r connector.Request, answer url.Values) (connector.Identity, error) {
	token, err := c.Client.Complete(ctx, c.Registration, upstream.Request(r), answer)
	if err != nil {
		return connector.Identity{}, err
	}
	lacks := func(name string) bool { return name != "" && !token.Claims.Has(name) && !leftOut(token.Claims, name) }
	needed := slices.ContainsFunc([]string{"email", c.Claims.Roles, c.Claims.Groups}, lacks)
	// Entra never says email_verified, and the userinfo of AD FS has only the subject.
	if c.Product == ADFS || !(needed || (lacks("email_verified") && c.Product != Entra)) {
		return c.identity(token, token.Claims), nil
	}
	full, refused, err := c.Client.UserInfo(ctx, c.Registration, token)
	switch {
	case err == nil && !refused:
		return c.identity(token, full.Claims), nil
	case err != nil && needed:
		return connector.Identity{}, err
	}
	who := c.identity(token, token.Claims)
	who.Roles.Unknown, who.Groups.Unknown = who.Roles.Unknown || lacks(c.Claims.Roles), who.Groups.Unknown || lacks(c.Claims.Groups)
	if err != nil && who.EmailTrust == connector.EmailUnstated { // the answer that was lost may have been no
		who.EmailTrust = connector.EmailUnverified
	}
	return who, nil
}

// Validate reads an ID token that an app got from the provider. Any nonce will do but one of ours.
func (c Connector) Validate(ctx context.Context, rawToken string) (connector.Identity, error) {
	token, err := c.Client.Validate(ctx, c.Registration, rawToken)
	if err != nil {
		return connector.Identity{}, err
	}
	if token.FromBrowserFlow() {
		return connector.Identity{}, upstream.WrongNonce.Err()
	}
	return c.identity(token, token.Claims), nil
}

// LogoutURL implements connector.Logout.
func (c Connector) LogoutURL(ctx context.Context, idToken, returnTo string) (string, error) {
	return c.Client.LogoutURL(ctx, c.Registration, idToken, returnTo)
}

func (c Connector) identity(token upstream.Identity, claims upstream.Claims) connector.Identity {
	who := connector.Identity{
		Subject:   token.Subject,
		UserName:  cmp.Or(claims.Text("preferred_username"), claims.Text("cognito:username"), claims.Text("upn")),
		GivenName: claims.Text("given_name"), FamilyName: claims.Text("family_name"), FullName: claims.Text("name"),
		Email: claims.Text("email"), EmailTrust: c.Product.emailTrust(claims),
		Roles: values(claims, c.Claims.Roles), Groups: values(claims, c.Claims.Groups),
		IssuedAt: token.IssuedAt, LogoutHint: token.IDToken,
	}
	if token.Claims.Has("auth_time") {
		who.AuthTime = token.AuthTime
	}
	return who
}
