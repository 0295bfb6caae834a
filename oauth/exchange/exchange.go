// Package exchange is the token exchange grant (RFC 8693): a service trades an
// access token that it received for a narrower one that names it as the actor.
//
// The new token has no audience, scope, claim or second of life that the old one lacks.
// It belongs to the same grant, so it ends when the person's authorization does.
package exchange

import (
	"context"
	"errors"
	"slices"
	"time"

	"realmgate/oauth"
	"realmgate/oauth/access"
	"realmgate/oauth/clients"
	"realmgate/oauth/grants"
)

const (
	typeAccess = "urn:ietf:params:oauth:token-type:access_token"
	typeJWT    = "urn:ietf:params:oauth:token-type:jwt"
	// maxActors bounds the chain in act, and with it a token's size.
	maxActors = 5
)

type grant struct{ *oauth.Provider }

// Enable adds the grant type to a provider.
func Enable(p *oauth.Provider) { p.HandleGrant(clients.GrantExchange, grant{p}.exchange) }

func (g grant) exchange(ctx context.Context, req *oauth.TokenRequest) (*oauth.TokenResponse, error) {
	issuedType, err := issuedType(req)
	if err != nil {
		return nil, err
	}
	subject, err := g.read(ctx, req, "subject_token")
	if err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(subject.Audience, func(a string) bool { return a == req.Client.ClientID || slices.Contains(req.Client.Audiences, a) }) {
		return nil, invalid("The subject_token is for none of this client's audiences.")
	}
	order := oauth.Issuance{Source: subject}
	if order.Actor, err = g.actor(ctx, req, subject.Actor); err != nil {
		return nil, err
	}
	held := oauth.Reach{Scopes: subject.Scopes, Audiences: subject.Audience}
	if order.Reach, err = g.Narrow(ctx, req.Client, held, oauth.AskedFor(req.Form)); err != nil {
		return nil, err
	}
	if subject.Person != nil {
		order.Grant = &grants.Grant{
			ID: subject.GrantID, UserID: subject.Person.ID, SessionID: subject.SessionID,
			Terms: grants.Terms{AuthTime: time.Unix(subject.AuthTime, 0), AMR: subject.AMR, ACR: subject.ACR},
		}
	}
	response, err := g.Issue(ctx, req, order)
	if err == nil {
		response.IssuedTokenType = issuedType
	}
	return response, err
}

func issuedType(req *oauth.TokenRequest) (string, error) {
	switch wanted := req.Form.Get("requested_token_type"); {
	case wanted == "" || wanted == typeAccess:
		return typeAccess, nil
	case wanted == typeJWT && req.Client.AccessTokenFormat == clients.JWT:
		return typeJWT, nil
	}
	return "", invalid("The requested_token_type must be %s.", typeAccess)
}

// read returns the data-plane access token in a parameter. Sessions, API tokens
// and the break-glass token are no access tokens, and fail as unknown ones.
func (g grant) read(ctx context.Context, req *oauth.TokenRequest, name string) (*access.Token, error) {
	if req.Form.Get(name) == "" {
		return nil, invalid("The %s parameter is missing.", name)
	}
	if kind := req.Form.Get(name + "_type"); kind != typeAccess && kind != typeJWT {
		return nil, invalid("The %s_type must be %s.", name, typeAccess)
	}
	token, err := g.Access.Inspect(ctx, req.Form.Get(name))
	switch {
	case errors.Is(err, access.ErrInactive):
		return nil, invalid("The %s is not an active access token of this realm.", name)
	case err != nil:
		return nil, err
	case token.Client == nil || slices.ContainsFunc(token.Audience, func(a string) bool { return clients.IsAdminAudience(ctx, a) }):
		return nil, invalid("A token for the admin API or a launched app can't be exchanged.")
	case token.Confirmation.JKT != "" && token.Confirmation.JKT != req.JKT:
		return nil, invalid("The %s is bound to a key. Send a DPoP proof by that key.", name)
	}
	return token, nil
}

// actor returns who acts from now on: the client, or the subject of its actor_token.
func (g grant) actor(ctx context.Context, req *oauth.TokenRequest, earlier *access.Actor) (*access.Actor, error) {
	actor := &access.Actor{Subject: req.Client.Subject(), ClientID: req.Client.ClientID, Actor: earlier}
	count := 0
	for link := actor; link != nil; link = link.Actor {
		if count++; count > maxActors {
			return nil, invalid("A token can be exchanged at most %d times.", maxActors)
		}
	}
	if req.Form.Get("actor_token") == "" && req.Form.Get("actor_token_type") == "" {
		return actor, nil
	}
	token, err := g.read(ctx, req, "actor_token")
	if err != nil {
		return nil, err
	}
	if token.ClientID != req.Client.ClientID || token.Actor != nil {
		return nil, invalid("The actor_token must have been issued to this client, and not by an exchange.")
	}
	actor.Subject = token.Subject
	return actor, nil
}

func invalid(format string, args ...any) error {
	return oauth.Refuse("invalid_request", format, args...)
}
