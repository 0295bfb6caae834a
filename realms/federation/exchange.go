package federation

import (
	"context"
	"net/http"
	"slices"
	"time"

	"realmgate/internal/problem"
	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/federation/internal/oidc"
	"realmgate/realms/federation/upstream"
	"realmgate/realms/sessions"
	"realmgate/realms/users"
)

// Method is the amr value of a sign-in through a provider.
const Method = "fed"

// SignIn is a user whom a provider has vouched for.
type SignIn struct {
	User  *users.User
	Proof sessions.Proof
	// AuthTime is when the person proved themselves to the provider.
	AuthTime time.Time
}

// UserForIDToken signs in with an ID token that an app got from one of the
// realm's providers, by the rules of a browser's sign-in. Any nonce will do
// but one of ours. It starts no session, and refuses a user who owes a second
// factor. A refusal is a 401, and an outage a 503. Call it outside
// a transaction.
func (s *Service) UserForIDToken(ctx context.Context, rawToken string) (SignIn, error) {
	p, who, err := s.validate(ctx, rawToken)
	if err != nil {
		return SignIn{}, err
	}
	user, err := s.account(ctx, p, who)
	var proof sessions.Proof
	if err == nil {
		proof, err = s.Login.Admit(ctx, user, p.claim(who))
	}
	if logAttempt(ctx, p, who, err) == nil {
		return SignIn{User: user, Proof: proof, AuthTime: p.claim(who).AuthTime}, nil
	}
	refusal := *problem.From(auditRefusal(ctx, p, user, err))
	if refusal.CallerFault() {
		refusal.Status = http.StatusUnauthorized
	}
	return SignIn{}, &refusal
}

func (s *Service) validate(ctx context.Context, rawToken string) (p *record, who connector.Identity, err error) {
	issuer, audiences, err := upstream.Addressing(rawToken)
	if err != nil {
		return nil, who, err
	}
	candidates, err := s.where(ctx, func(p *record) bool { return p.Enabled && p.Kind == KindOIDC && p.Issuer == issuer })
	if err != nil {
		return nil, who, err
	}
	if len(candidates) == 0 {
		return nil, who, upstream.WrongIssuer.Err()
	}
	err = upstream.WrongAudience.Err()
	for _, p := range candidates {
		if !slices.Contains(audiences, p.ClientID) {
			continue
		}
		var client oidc.Connector
		if client, err = (oidcProtocol{s}).connector(ctx, p); err == nil {
			who, err = client.Validate(ctx, rawToken)
		}
		if connector.ReasonOf(err) == upstream.WrongNonce {
			return nil, who, err
		}
		if err == nil {
			return p, who, nil
		}
		if connector.Outage(connector.ReasonOf(err)) {
			return nil, who, observe(ctx, p, err)
		}
	}
	return nil, who, err
}
