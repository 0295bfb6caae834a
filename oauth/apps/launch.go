package apps

import (
	"context"
	"encoding/hex"
	"errors"
	"time"

	"realmgate/internal/problem"
	"realmgate/internal/secret"
	"realmgate/oauth/grants"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/limits"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const codeLifetime = 300 * time.Second

var errCode = problem.Unauthorized("App.InvalidCode", "The code is unknown, used, expired or for another app. Open the app from the launcher again.")

// Launch is where to send the browser.
type Launch struct {
	URL   string `json:"launch_url" doc:"The app's URL with code and app_id added. The code works once, for 300 seconds."`
	AppID string `json:"app_id"`
}

// Launch gives the caller a code for an app in which they hold a role. The tokens
// that it leads to end with the session, API token or provider that the caller used.
func (s *Service) Launch(ctx context.Context, id string) (Launch, error) {
	r, p, err := findFor(ctx, id)
	if err != nil {
		return Launch{}, err
	}
	if !r.live() {
		return Launch{}, problem.Forbidden("App.NotApproved", "This app can't be opened until a reviewer has approved it.")
	}
	if len(rolesOf(r.ID, p.Access)) == 0 {
		return Launch{}, problem.Forbidden("App.NoRole", "You hold none of this app's roles. Ask an admin for one; admins need one too.")
	}
	a, err := parseAddress(r.Spec.URL)
	if err == nil {
		err = s.refuseOwnHost(ctx, a) // the realm may have been given the host since
	}
	if err != nil {
		return Launch{}, err
	}
	code, g := secret.New(), &grants.Grant{UserID: p.UserID, AppID: r.ID, Terms: grants.TermsOf(p)}
	switch p.Credential {
	case rbac.Session:
		g.SessionID = p.CredentialID
	case rbac.APIToken:
		g.APITokenID = p.CredentialID
	}
	hash, err := hashCode(ctx, code)
	if err != nil {
		return Launch{}, err
	}
	return Launch{URL: a.withCode(code, r.ID), AppID: r.ID}, tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := holdCredential(ctx, p); err != nil {
			return err
		}
		if err := grants.OpenWithCode(ctx, g, hash, grants.Binding{RedirectURI: originOf(r.Spec.URL)}, codeLifetime); err != nil {
			return err
		}
		return r.record(ctx, "app.launch", nil)
	})
}

// holdCredential keeps what the caller signed in with from ending before the
// transaction does, so that whatever ends it also finds the new grant. An API token
// needs no such care, since each use of the grant reads it again.
func holdCredential(ctx context.Context, p *rbac.Principal) error {
	switch p.Credential {
	case rbac.Session:
		return admission.HoldSession(ctx, p.CredentialID)
	case rbac.APIToken:
		return nil
	}
	err := grants.Hold(ctx, p.CredentialID)
	if errors.Is(err, grants.ErrInvalid) {
		return rbac.ErrAnonymous
	}
	return err
}

func hashCode(ctx context.Context, code string) (string, error) {
	key, err := tenancy.Key(ctx)
	return hex.EncodeToString(key.MAC("launch-code", []byte(code))), err
}

// ExchangeCode trades a launch code for the app's tokens.
func (s *Service) ExchangeCode(ctx context.Context, code, appID string) (Tokens, error) {
	failures := limits.ByAddress(ctx, limits.UnknownCodes)
	failures.Subject = "launch " + failures.Subject
	if err := s.Limits.Check(ctx, failures); err != nil {
		return Tokens{}, err
	}
	tokens, err := s.redeem(ctx, code, appID)
	if !errors.Is(err, grants.ErrInvalid) {
		return tokens, err
	}
	if err := s.Limits.Fail(ctx, failures); err != nil {
		return Tokens{}, err
	}
	return Tokens{}, errCode
}

// redeem refuses a code's second use, but leaves the tokens of its first alone: a
// page that is reloaded with the code still in its address must not sign itself out.
func (s *Service) redeem(ctx context.Context, code, appID string) (Tokens, error) {
	hash, err := hashCode(ctx, code)
	if err != nil {
		return Tokens{}, err
	}
	t, err := grants.FindHash(ctx, grants.Code, hash)
	if err != nil {
		return Tokens{}, err
	}
	origins, err := s.origins.Get(ctx)
	if err != nil {
		return Tokens{}, err
	}
	if t.Grant.AppID != appID || t.Binding.RedirectURI != origins[appID] {
		return Tokens{}, grants.ErrUnknown
	}
	life, err := s.lifetimes(ctx)
	if err == nil {
		err = t.Check(ctx, life)
	}
	if err != nil {
		return Tokens{}, err
	}
	tokens, holder, err := s.mint(ctx, &t.Grant)
	if err != nil {
		return Tokens{}, err
	}
	tokens.RefreshToken = secret.New()
	return tokens, tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := t.Advance(ctx, life); err != nil {
			return err
		}
		if err := t.AddSuccessor(ctx, secret.Hash(tokens.RefreshToken), life); err != nil {
			return err
		}
		return audit.Record(rbac.WithPrincipal(ctx, holder), audit.Entry{Action: "security.app_login", Target: audit.Target{Type: "app", ID: appID}})
	})
}
