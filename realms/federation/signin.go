package federation

import (
	"cmp"
	"context"
	"errors"
	"net/url"

	"realmgate/internal/problem"
	"realmgate/rbac/routes"
	"realmgate/realms/federation/upstream"
	"realmgate/realms/limits"
	"realmgate/realms/login"
	"realmgate/realms/users"
	"realmgate/tenancy/audit"
)

const loginAction = "security.login"

type failurePage struct {
	Provider, Code string
	// Retry and Back are the ways on from here. Retry may be empty.
	Retry, Back string
}

func (s *Service) mountSignIn(r *routes.Router) {
	r.Page(routes.Get("/providers/{slug}/login", loginAction, routes.Anyone()).SelfAudited(), func(ctx context.Context, v *routes.Visit) error {
		p, err := s.findEnabled(ctx, v.Param("slug"))
		if err != nil {
			return err
		}
		intent := login.IntentOf(v)
		address, err := s.depart(ctx, p, intent, "")
		if err != nil {
			return showFailure(v, p, trip{Intent: intent}, err)
		}
		return v.Redirect(address, "")
	})
	r.Page(routes.Get("/providers/{slug}/callback", loginAction, routes.Anyone()).SelfAudited().SecretURL(), func(ctx context.Context, v *routes.Visit) error {
		p, err := s.findEnabled(ctx, v.Param("slug"))
		if err != nil {
			return err
		}
		t, err := arrive(ctx, p, v.Query("state"))
		if err != nil {
			return showFailure(v, p, trip{}, err)
		}
		next, message, err := s.complete(ctx, p, t, v.Request.URL.Query())
		if err != nil {
			return showFailure(v, p, t, err)
		}
		return v.Redirect(next, message)
	})
}

// complete acts on a provider's answer, and returns where the browser goes next.
func (s *Service) complete(ctx context.Context, p *record, t trip, answer url.Values) (next, message string, err error) {
	who, err := s.identify(ctx, p, t, answer)
	if err != nil {
		return "", "", err
	}
	if t.LinkSession != "" {
		return t.Intent.ReturnTo, p.Name + " is linked to your account.", s.linkFromSession(ctx, p, t.LinkSession, p.read(who))
	}
	user, err := s.account(ctx, p, who)
	if errors.Is(err, errNotLinked) {
		if err := refuse(ctx, p, nil, err); !errors.Is(err, errNotLinked) {
			return "", "", err
		}
		return unlinkedPath, "", pendingCookie().set(ctx, pendingLink{ProviderID: p.ID, Issuer: p.Issuer, Said: p.read(who), ReturnTo: t.Intent.ReturnTo})
	}
	if err != nil {
		return "", "", refuse(ctx, p, user, err)
	}
	if err := keepLogoutHint(ctx, p, user, who.IDToken); err != nil {
		return "", "", err
	}
	claim := p.claim(who)
	claim.WantMultiFactor = t.Intent.WantsMultiFactor()
	result, err := s.Login.Finish(ctx, user, claim)
	return result.Next(t.Intent), "", err
}

// identify counts a refused answer against the visitor's address, which
// bounds what a stranger can make us send to the provider and write to the audit log.
func (s *Service) identify(ctx context.Context, p *record, t trip, answer url.Values) (who upstream.Identity, err error) {
	visitor := limits.ByAddress(ctx, limits.UpstreamCallbacks)
	registration, err := p.registration(ctx)
	if err := cmp.Or(err, s.Limits.Check(ctx, visitor)); err != nil {
		return who, err
	}
	who, err = s.Upstream.Complete(ctx, registration, t.Request, answer, "email", p.RoleClaim)
	if observe(ctx, p, err) == nil || !problem.From(err).CallerFault() {
		return who, err
	}
	if err := s.Limits.Fail(ctx, visitor); err != nil {
		return who, err
	}
	return who, refuse(ctx, p, nil, err)
}

// refuse audits a failed sign-in and returns its error. The user is nil unless
// the provider's word led to an account.
func refuse(ctx context.Context, p *record, user *users.User, err error) error {
	failure := problem.From(err)
	if !failure.CallerFault() {
		return err
	}
	entry := audit.Entry{Action: loginAction, Target: p.target(), Outcome: audit.Failure, Reason: failure.Code}
	if user != nil && user.ID != "" {
		entry.Target = user.Target()
	}
	if err := audit.Record(ctx, entry); err != nil {
		return err
	}
	return err
}

func showFailure(v *routes.Visit, p *record, t trip, err error) error {
	if !problem.From(err).CallerFault() && reasonOf(err) == "" {
		return err
	}
	page := failurePage{Provider: p.Name, Code: problem.From(err).Code, Back: t.Intent.ReturnTo}
	if t.LinkSession == "" {
		page.Retry = p.loginPath(t.Intent)
		t.Intent.Hint = "" // or the login page could send the person straight back
		page.Back = t.Intent.At("/login")
	}
	return v.RenderFailure(err, "providers/failure", page)
}
