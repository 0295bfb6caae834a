package oauth

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"slices"
	"time"

	"realmgate/oauth/access"
	"realmgate/oauth/clients"
	"realmgate/oauth/grants"
	"realmgate/oauth/keys"
	"realmgate/realms/admission"
	"realmgate/tenancy"
)

const idTokenType = "JWT"

// Issuance describes the tokens of one response.
type Issuance struct {
	// Reach comes from Permit or Narrow.
	Reach
	// Grant is nil for a token that the client gets for itself.
	Grant *grants.Grant
	// IDToken adds an ID token if the scopes have openid.
	IDToken bool
	Nonce   string

	// The rest is for a token exchange. The new token is about the subject of
	// Source, and neither outlives it nor says more than it does.
	Source *access.Token
	Actor  *access.Actor
}

// idClaims is an ID token without its claims about the person.
type idClaims struct {
	Issuer    string   `json:"iss"`
	Subject   string   `json:"sub"`
	Audience  string   `json:"aud"`
	Party     string   `json:"azp"`
	IssuedAt  int64    `json:"iat"`
	Expiry    int64    `json:"exp"`
	AuthTime  int64    `json:"auth_time"`
	RealmID   string   `json:"realm_id,omitempty"`
	Nonce     string   `json:"nonce,omitempty"`
	ACR       string   `json:"acr,omitempty"`
	AMR       []string `json:"amr,omitempty"`
	SessionID string   `json:"sid,omitempty"`
	TokenHash string   `json:"at_hash"`
}

// Issue makes an access token, and an ID token if one is due, from the person as
// they are now. It stores no grant and makes no refresh token. Call it outside
// transactions.
func (p *Provider) Issue(ctx context.Context, req *TokenRequest, order Issuance) (*TokenResponse, error) {
	catalog, err := p.Resources.Catalog(ctx)
	if err != nil {
		return nil, err
	}
	client := req.Client
	lifetime := catalog.Lifetime(order.Audiences, client.Lifetimes().Access)
	claims, who, err := p.accessClaims(ctx, req, order)
	if err == nil && order.Source != nil {
		lifetime = min(lifetime, time.Unix(order.Source.Expiry, 0).Sub(tenancy.Now(ctx)))
		err = claims.DeriveFrom(order.Source)
	}
	if err != nil {
		return nil, err
	}
	token, err := p.Access.Mint(ctx, claims, lifetime, access.Format{
		Opaque: client.AccessTokenFormat == clients.Opaque, Algorithm: keys.Algorithm(client.AccessTokenAlg),
	})
	if err != nil {
		return nil, err
	}
	response := &TokenResponse{
		AccessToken: token, TokenType: schemeOf(req.JKT), ExpiresIn: claims.Expiry - claims.IssuedAt, Scope: claims.Scope,
	}
	if order.IDToken && who != nil && slices.Contains(order.Scopes, scopeOpenID) {
		response.IDToken, err = p.idToken(ctx, who, claims, token, order)
	}
	return response, err
}

func reachOf(g *grants.Grant) Reach {
	return Reach{Scopes: g.Terms.Scopes, Audiences: g.Terms.Audiences}
}

// accessClaims returns no identity for a token that is not about a person.
func (p *Provider) accessClaims(ctx context.Context, req *TokenRequest, order Issuance) (*access.Claims, *identity, error) {
	claims, g := newAccessClaims(req, order), order.Grant
	if g == nil {
		return claims, nil, p.describeService(ctx, claims, req.Client, order)
	}
	person, err := access.FindPerson(ctx, g.UserID)
	if err != nil {
		return nil, nil, err
	}
	if person == nil {
		return nil, nil, Refuse("invalid_grant", "The user is disabled or no longer exists.")
	}
	if err := p.checkGrant(ctx, g, person.Email, order.Source != nil); err != nil {
		return nil, nil, err
	}
	who, err := p.describePerson(ctx, claims, req.Client, person, g)
	return claims, who, err
}

func newAccessClaims(req *TokenRequest, order Issuance) *access.Claims {
	client := req.Client
	claims := &access.Claims{
		Subject: client.Subject(), ClientID: client.ClientID, ClientStamp: client.Stamp(),
		Audience: order.Audiences, Scopes: order.Scopes, Confirmation: access.Confirmation{JKT: req.JKT},
		Actor: order.Actor, Extra: access.Extra{},
	}
	if client.AccessTokenType == clients.PlainJWT {
		claims.Kind = access.Bearer
	}
	return claims
}

func (p *Provider) describePerson(
	ctx context.Context, claims *access.Claims, client *clients.Client, person *access.Person, g *grants.Grant,
) (*identity, error) {
	who, err := p.identify(ctx, person, g.Terms.Ceiling, disclosure{
		client: client, scopes: claims.Scopes, claims: slices.Concat(g.Terms.IDTokenClaims, g.Terms.UserinfoClaims), forAccessToken: true,
	})
	if err != nil {
		return nil, err
	}
	claims.Subject, claims.GrantID, claims.SessionID = g.UserID, g.ID, g.SessionID
	claims.AuthTime, claims.ACR, claims.AMR = g.Terms.AuthTime.Unix(), g.Terms.ACR, g.Terms.AMR
	claims.Scopes, claims.UserinfoClaims = who.scopes, g.Terms.UserinfoClaims
	if who.describe(claims); client.KeycloakClaims {
		claims.Extra["azp"] = client.ClientID
	}
	return who, p.withholdServiceName(ctx, claims, person.UserName)
}

func (p *Provider) describeService(ctx context.Context, claims *access.Claims, client *clients.Client, order Issuance) error {
	if order.Source == nil && slices.Contains(order.Audiences, AdminAudience(ctx)) {
		return nil
	}
	if order.Source != nil { // another client's token gets none of this one's roles
		claims.Scopes = client.ScopesFor(claims.Scopes, order.Source.Roles)
	} else {
		if claims.Scopes = client.ScopesFor(claims.Scopes, client.ServiceRoles); len(client.ServiceRoles) > 0 {
			claims.Roles = client.ServiceRoles
		}
		setText(claims.Extra, "preferred_username", client.ServiceName())
		addFixedValues(claims, client)
	}
	if !client.KeycloakClaims {
		return nil
	}
	layout, err := p.layOutRoles(ctx, claims.Roles)
	layout.addTo(claims.Extra)
	claims.Extra["azp"] = client.ClientID
	return err
}

// checkGrant refuses a grant that no longer counts. An exchange has only the terms that
// its subject token shows, so the stored ones are read before it is refused.
func (p *Provider) checkGrant(ctx context.Context, g *grants.Grant, email string, exchanged bool) error {
	err := p.Login.Admission.Counts(ctx, g.Credential(email))
	if exchanged && admission.Refused(err) {
		whole := *g
		if whole.Terms, err = grants.StoredTerms(ctx, g.ID); err == nil {
			err = p.Login.Admission.Counts(ctx, whole.Credential(email))
		}
	}
	switch {
	case errors.Is(err, admission.ErrSecondFactor):
		return Refuse("invalid_grant", "The user must now sign in with a second factor.")
	case errors.Is(err, grants.ErrInvalid), admission.Refused(err):
		return Refuse("invalid_grant", "The user must sign in again, another way.")
	}
	return err
}

func (p *Provider) idToken(ctx context.Context, who *identity, beside *access.Claims, accessToken string, order Issuance) (string, error) {
	payload, err := idTokenPayload(who, beside, accessToken, order)
	if err != nil {
		return "", err
	}
	return p.Keys.SignPayload(ctx, keys.Algorithm(who.client.IDTokenAlg), idTokenType, payload)
}

func idTokenPayload(who *identity, beside *access.Claims, accessToken string, order Issuance) ([]byte, error) {
	client, digest := who.client, sha256.Sum256([]byte(accessToken))
	realmID := beside.RealmID
	if client.MinimalIDToken {
		realmID = ""
	}
	return access.Encode(idClaims{
		Issuer: beside.Issuer, Subject: who.ID, Audience: client.ClientID, Party: client.ClientID,
		IssuedAt: beside.IssuedAt, Expiry: beside.IssuedAt + int64(client.Lifetimes().Access/time.Second), AuthTime: beside.AuthTime,
		Nonce: order.Nonce, ACR: beside.ACR, AMR: beside.AMR, SessionID: beside.SessionID,
		RealmID: realmID, TokenHash: base64.RawURLEncoding.EncodeToString(digest[:sha256.Size/2]),
	}, who.claims(inIDToken, order.Grant.Terms.IDTokenClaims))
}
