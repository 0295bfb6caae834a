package oauth

import (
	"context"
	"errors"
	"time"

	"realmgate/internal/secret"
	"realmgate/oauth/clients"
	"realmgate/oauth/consents"
	"realmgate/oauth/grants"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/tenancy"
)

// Approve stores what the signed-in person has allowed a client that is not in
// their browser. The grant waits under a key for Collect, and meanwhile ends with
// the session or the consent like any other. Call it inside a transaction, with a
// key that no authorization code can hash to.
func (p *Provider) Approve(ctx context.Context, client *clients.Client, reach Reach, key string, wait time.Duration) error {
	person := rbac.From(ctx)
	if err := admission.HoldSession(ctx, person.CredentialID); err != nil {
		return err
	}
	g := grantBy(person, client, reach)
	if err := grants.OpenWithCode(ctx, g, key, grants.Binding{}, wait); err != nil {
		return err
	}
	if err := expectLogout(ctx, client, g); err != nil {
		return err
	}
	return consents.Remember(ctx, person.UserID, client.ClientID, reach.Scopes, reach.Audiences)
}

func grantBy(person *rbac.Principal, client *clients.Client, reach Reach) *grants.Grant {
	terms := grants.TermsOf(person)
	terms.Scopes, terms.Audiences = reach.Scopes, reach.Audiences
	return &grants.Grant{UserID: person.UserID, ClientID: client.ClientID, SessionID: person.CredentialID, Terms: terms}
}

// Collect issues, once, the first tokens of a grant from Approve. It signs before
// it spends, so a failure on our side costs the client nothing.
func (p *Provider) Collect(ctx context.Context, req *TokenRequest, key string) (*TokenResponse, error) {
	response, err := p.collect(ctx, req, key)
	if errors.Is(err, grants.ErrInvalid) {
		return nil, Refuse("invalid_grant", "The approval was already used, or has been taken back.")
	}
	return response, err
}

func (p *Provider) collect(ctx context.Context, req *TokenRequest, key string) (*TokenResponse, error) {
	waiting, err := grants.FindHash(ctx, grants.Code, key)
	if err != nil {
		return nil, err
	}
	life, g := req.Client.Lifetimes(), &waiting.Grant
	if g.ClientID != req.Client.ClientID {
		return nil, grants.ErrUnknown
	}
	if err := waiting.Check(ctx, life); err != nil {
		return nil, err
	}
	reach, err := p.Narrow(ctx, req.Client, reachOf(g), AskedFor(req.Form))
	if err != nil {
		return nil, err
	}
	response, err := p.Issue(ctx, req, Issuance{Reach: reach, Grant: g, IDToken: true})
	if err != nil {
		return nil, err
	}
	g.JKT = req.refreshBinding()
	return response, tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := waiting.Advance(ctx, life); err != nil || life.Idle == 0 {
			return err
		}
		response.RefreshToken = secret.New()
		return waiting.AddSuccessor(ctx, secret.Hash(response.RefreshToken), life)
	})
}
