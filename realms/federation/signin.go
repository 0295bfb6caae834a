package federation

import (
	"cmp"
	"context"
	"errors"
	"net/url"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/limits"
	"realmgate/realms/login"
	"realmgate/realms/users"
	"realmgate/tenancy/audit"
)

const (
	loginAction  = "security.login"
	callbackPath = "/providers/{slug}/callback"
)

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
		request := authRequest{Intent: login.IntentOf(v)}
		address, err := s.beginRedirect(ctx, p, request)
		if err != nil {
			if connector.Outage(connector.ReasonOf(err)) {
				_ = logAttempt(ctx, p, connector.Identity{}, err)
			}
			return showFailure(v, p, request, err)
		}
		return v.Redirect(address, "")
	})
	r.Page(routes.Get(callbackPath, loginAction, routes.Anyone()).SelfAudited().SecretURL(), s.callback)
	r.Page(routes.Post(callbackPath, loginAction, routes.Protocol()).ReadOnly().SelfAudited().SecretURL(), s.postedCallback)
}

// postedCallback turns a form_post answer into a GET, since a post from another site
// comes without the cookie that holds the request.
func (s *Service) postedCallback(ctx context.Context, v *routes.Visit) error {
	p, err := s.find(ctx, v.Param("slug"))
	if err != nil {
		return err
	}
	answer := url.Values{}
	for _, name := range []string{"state", "code", "iss", "error"} {
		if v.Request.PostForm.Has(name) {
			answer.Set(name, v.Field(name))
		}
	}
	return v.Redirect(p.path("callback")+"?"+answer.Encode(), "")
}

func (s *Service) callback(ctx context.Context, v *routes.Visit) error {
	p, err := s.find(ctx, v.Param("slug"))
	if err != nil {
		return err
	}
	request, err := takeAuthRequest(ctx, p, v.Query("state"))
	if request.isTest() {
		p = p.testing()
	} else if !p.Enabled {
		return ErrNotFound
	}
	var who connector.Identity
	if err == nil {
		who, err = s.identify(ctx, p, request, v.Request.URL.Query())
	}
	if err != nil || request.isTest() {
		_ = logAttempt(ctx, p, who, err)
	}
	switch {
	case err != nil:
	case request.SetupToken != "":
		err = s.showGuestResult(ctx, v, p, request.SetupToken, who)
	case request.TestSession != "":
		err = s.showTestResult(ctx, v, p, request.TestSession, who)
	case request.LinkSession != "":
		err = s.linkFromSession(ctx, p, request.LinkSession, p.attest(who))
		err = v.Finish(err, request.Intent.ReturnTo, p.Name+" is linked to your account.")
	default:
		err = s.signInBrowser(ctx, v, p, request.Intent, who)
	}
	if err != nil {
		return showFailure(v, p, request, err)
	}
	return nil
}

func (s *Service) identify(ctx context.Context, p *record, request authRequest, answer url.Values) (who connector.Identity, err error) {
	redirect, err := s.openRedirect(ctx, p)
	if err := cmp.Or(err, s.Limits.Check(ctx, limits.ByAddress(ctx, limits.UpstreamCallbacks))); err != nil {
		return who, err
	}
	if who, err = redirect.Finish(ctx, request.Request, answer); err != nil {
		return who, s.noteRefusedAnswer(ctx, p, err)
	}
	return who, s.observeSuccess(ctx, p, redirect, who)
}

// noteRefusedAnswer counts it against the visitor's address, which bounds what a stranger
// can make us send to the provider and write to the audit log. It returns the error to show.
func (s *Service) noteRefusedAnswer(ctx context.Context, p *record, err error) error {
	if !problem.From(observe(ctx, p, err)).CallerFault() {
		return err
	}
	if err := s.Limits.Fail(ctx, limits.ByAddress(ctx, limits.UpstreamCallbacks)); err != nil {
		return err
	}
	return auditRefusal(ctx, p, nil, err)
}

func (s *Service) signInBrowser(ctx context.Context, v *routes.Visit, p *record, intent login.Intent, who connector.Identity) error {
	user, err := s.account(ctx, p, who)
	if err != nil {
		if err = auditRefusal(ctx, p, user, logAttempt(ctx, p, who, err)); errors.Is(err, errNotLinked) {
			return v.Finish(holdForLink(ctx, p, who, intent.ReturnTo), unlinkedPath, "")
		}
		return err
	}
	if err := keepLogoutHint(ctx, p, user, who.LogoutHint); err != nil {
		return err
	}
	result, err := s.Login.Finish(ctx, user, p.browserClaim(ctx, user, who, intent))
	if logAttempt(ctx, p, who, err) == nil && (who.Roles.Unknown || who.Groups.Unknown) {
		return v.Warn(result.Next(intent), p.unknownGroupsNotice())
	}
	return v.Finish(err, result.Next(intent), "")
}

func (p *record) claim(who connector.Identity) login.Claim {
	return login.Claim{Methods: []string{Method}, ProviderID: p.ID, AuthTime: cmp.Or(who.AuthTime, who.IssuedAt)}
}

// browserClaim doesn't let a provider that keeps quiet about when the person signed in
// renew a session: it may have answered from its own cookie. A step-up then takes a
// factor of this realm.
func (p *record) browserClaim(ctx context.Context, user *users.User, who connector.Identity, intent login.Intent) login.Claim {
	claim := p.claim(who)
	claim.WantMultiFactor = intent.WantsMultiFactor()
	switch current := rbac.From(ctx); {
	case !who.AuthTime.IsZero():
	case intent.Fresh:
		claim.WantMultiFactor = true
	case current != nil && current.UserID == user.ID:
		claim.AuthTime = current.AuthTime
	}
	return claim
}

// auditRefusal records a failed sign-in and returns its error. The user is nil unless
// the provider's word led to an account.
func auditRefusal(ctx context.Context, p *record, user *users.User, err error) error {
	failure := problem.From(err)
	if !failure.CallerFault() {
		return err
	}
	entry := audit.Entry{Action: loginAction, Target: p.target(), Outcome: audit.Failure, Reason: failure.Code}
	if user != nil && user.ID != "" {
		entry.Target = user.Target()
	}
	return cmp.Or(audit.Record(ctx, entry), err)
}

func showFailure(v *routes.Visit, p *record, request authRequest, err error) error {
	if !problem.From(err).CallerFault() && connector.ReasonOf(err) == "" {
		return err
	}
	page := failurePage{Provider: p.Name, Code: problem.From(err).Code, Back: request.Intent.ReturnTo}
	if request.isSignIn() {
		page.Retry = p.loginPath(request.Intent)
		request.Intent.Hint = "" // or the login page could send the person straight back
		page.Back = request.Intent.At("/login")
	}
	return v.RenderFailure(err, "providers/failure", page)
}
