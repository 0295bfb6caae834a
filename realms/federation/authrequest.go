package federation

import (
	"context"
	"strconv"
	"time"

	"realmgate/internal/problem"
	"realmgate/internal/secret"
	"realmgate/internal/text"
	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/login"
)

const (
	authRequestLifetime = 15 * time.Minute
	// maxAuthRequests is how many tabs of one browser can be at a provider at once.
	maxAuthRequests = 4
)

var errUnknownState = problem.Invalid("Provider.UnknownState",
	"This sign-in was not started in this browser, is already finished, or took too long. Start again.")

// authRequest is an authentication request that a browser has taken to a provider.
type authRequest struct {
	connector.Request
	ProviderID string
	// Intent has no hint, which is of no use on the way back.
	Intent login.Intent
	// LinkSession or TestSession is the session that asked for a link or a test, if this is no sign-in.
	LinkSession string `json:",omitempty"`
	TestSession string `json:",omitempty"`
	// SetupToken is that of the set-up link whose holder asked for a test.
	SetupToken string `json:",omitempty"`
}

func (r authRequest) isSignIn() bool { return r.LinkSession == "" && !r.isTest() }

func (r authRequest) isTest() bool { return r.TestSession != "" || r.SetupToken != "" }

func authRequestCookie(slot int) sealedCookie[authRequest] {
	return sealedCookie[authRequest]{"realmgate_upstream_" + strconv.Itoa(slot), authRequestLifetime}
}

// openRedirect answers ErrNotFound for a provider that browsers don't visit.
func (s *Service) openRedirect(ctx context.Context, p *record) (connector.Redirect, error) {
	opened, err := s.open(ctx, p)
	redirect, ok := opened.(connector.Redirect)
	if err == nil && !ok {
		err = ErrNotFound
	}
	return redirect, err
}

// beginRedirect returns the provider's page, and binds the request to this browser.
func (s *Service) beginRedirect(ctx context.Context, p *record, r authRequest) (address string, err error) {
	redirect, err := s.openRedirect(ctx, p)
	if err != nil {
		return "", err
	}
	prompt := connector.Prompt{Fresh: r.Intent.Fresh, LoginHint: text.Clip(text.Clean(r.Intent.Hint), maxValueLength)}
	if address, r.Request, err = redirect.Begin(ctx, prompt); err != nil {
		return "", observe(ctx, p, err)
	}
	r.ProviderID, r.Intent.Hint = p.ID, ""
	// An empty slot has the zero time, so it is taken before the oldest request's.
	slot, oldest := 0, r.Started.Add(time.Hour)
	for i := range maxAuthRequests {
		if other, _ := authRequestCookie(i).get(ctx); other.Started.Before(oldest) {
			slot, oldest = i, other.Started
		}
	}
	return address, authRequestCookie(slot).set(ctx, r)
}

// takeAuthRequest returns, once, the request that this browser began with this provider and state.
func takeAuthRequest(ctx context.Context, p *record, state string) (authRequest, error) {
	for i := range maxAuthRequests {
		if r, ok := authRequestCookie(i).get(ctx); ok && r.ProviderID == p.ID && secret.Equal(r.State, state) {
			authRequestCookie(i).clear(ctx)
			return r, nil
		}
	}
	return authRequest{}, errUnknownState
}
