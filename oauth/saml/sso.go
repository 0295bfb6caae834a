package saml

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	crewjam "github.com/crewjam/saml"

	"realmgate/internal/problem"
	"realmgate/oauth/grants"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/admission"
	"realmgate/realms/login"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const signInAction = "security.saml_login"

var errStale = problem.Invalid("Saml.Expired", "This sign-in has been answered already, or has waited too long. Start again at the app.")

func (s *Service) serveSSO(_ context.Context, v *routes.Visit) error {
	ctx, err := s.router.Identify(v.Context)
	if err != nil {
		return err
	}
	app, in, err := s.readRequest(ctx, v.Request)
	switch {
	case in == nil:
		return err
	case err != nil:
		return s.conclude(ctx, v, app, in, err)
	case v.Request.Method == http.MethodPost && rbac.From(ctx) == nil:
		// A post from another site comes without the cookie, which a GET will bring.
		resume, err := sealState(ctx, pathResume, in)
		return v.Finish(err, resume, "")
	}
	return s.conclude(ctx, v, app, in, s.advance(ctx, v, app, in))
}

// resume goes by the app as it is now, which may have changed while the person signed in.
func (s *Service) resume(_ context.Context, v *routes.Visit) error {
	ctx, err := s.router.Identify(v.Context)
	if err != nil {
		return err
	}
	in, err := openState[signIn](ctx, pathResume, v.Query("state"))
	if err != nil {
		return err
	}
	if in == nil || !tenancy.Now(ctx).Before(in.ExpiresAt) {
		return errStale
	}
	app, err := findApp(ctx, "id = ?", in.AppID)
	if err != nil {
		return err
	}
	if app == nil || !app.Active || !slices.Contains(app.Config.ACSURLs, in.ACS) || (in.RequestID == "" && !app.takesLaunches()) {
		return problem.Invalid("Saml.UnknownApp", "The app was changed or removed while you signed in. Start again at the app.")
	}
	return s.conclude(ctx, v, app, in, s.advance(ctx, v, app, in))
}

// advance takes the person to the sign-in page, or to the app with an assertion.
func (s *Service) advance(ctx context.Context, v *routes.Visit, app *appRow, in *signIn) error {
	format, err := in.formatFor(&app.Config)
	if err != nil {
		return err
	}
	person, wantsFactor := rbac.From(ctx), in.MultiFactor || app.Config.RequireSecondFactor
	justSignedIn := person != nil && !in.SentToSignIn.IsZero() && !person.AuthTime.Before(in.SentToSignIn)
	tooWeak := person != nil && wantsFactor && person.ACR != login.MultiFactor
	switch {
	case justSignedIn && tooWeak: // asking again would loop
		return deny(ctx, app, "Saml.SecondFactorRequired",
			"%s needs a sign-in with a second factor. Add one to your account, and start again at the app.")
	case person != nil && !tooWeak && (!in.Force || justSignedIn):
		return s.answer(ctx, v, app, in, format)
	case in.Passive:
		return refusal{crewjam.StatusResponder, crewjam.StatusNoPassive, "The person must sign in."}
	}
	in.SentToSignIn = tenancy.Now(ctx)
	intent := login.Intent{Fresh: person != nil || in.Force}
	if wantsFactor {
		intent.Level = login.MultiFactor
	}
	if format == Email || format == Unspecified {
		intent.Hint = in.Subject
	}
	intent.ReturnTo, err = sealState(ctx, pathResume, in)
	return v.Finish(err, intent.At("/login"), "")
}

// deny records that a person can't sign in to an app, and returns why. The reason has a place for the app's name.
func deny(ctx context.Context, app *appRow, code, reason string) error {
	if err := audit.Record(ctx, audit.Entry{Action: signInAction, Target: app.target(), Outcome: audit.Denied, Reason: code}); err != nil {
		return err
	}
	return denial{problem.Forbidden(code, reason, app.Name)}
}

// denial is an error that deny has recorded.
type denial struct{ error }

// answer signs before it stores, so that no transaction waits for a signature.
func (s *Service) answer(ctx context.Context, v *routes.Visit, app *appRow, in *signIn, format NameIDFormat) error {
	who, err := s.subjectFor(ctx, app, format)
	if err != nil {
		return err
	}
	if in.Subject != "" && in.Subject != who.told.NameID {
		return refusal{crewjam.StatusRequester, crewjam.StatusUnknownPrincipal, "Someone other than the request's Subject is signed in."}
	}
	response, err := s.responseTo(ctx, app, in)
	if err != nil {
		return err
	}
	response.Assertion = who.assertion(response, app, in)
	form, err := response.PostBinding()
	if err != nil {
		return err
	}
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := admission.HoldSession(ctx, who.told.SessionID); err != nil {
			return err
		}
		if fresh, err := grants.Spend(ctx, "saml-sign-in:"+in.Nonce, in.ExpiresAt); err != nil || !fresh {
			return cmp.Or[error](err, errStale)
		}
		if err := who.told.save(ctx); err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: signInAction, Target: app.target()})
	})
	if err != nil {
		return err
	}
	return postTo(v, app, form.URL, paramResponse, form.SAMLResponse, form.RelayState)
}

func (s *Service) responseTo(ctx context.Context, app *appRow, in *signIn) (*crewjam.IdpAuthnRequest, error) {
	idp, err := s.identityProvider(ctx, app)
	return &crewjam.IdpAuthnRequest{
		IDP: idp, Now: tenancy.Now(ctx).Truncate(time.Second), RelayState: in.RelayState, Request: crewjam.AuthnRequest{ID: in.RequestID},
		SPSSODescriptor: app.descriptor(), ACSEndpoint: &crewjam.IndexedEndpoint{Binding: crewjam.HTTPPostBinding, Location: in.ACS},
	}, err
}

// conclude posts a refusal to the app, shows a denial to the person, and returns any other
// outcome as it is. A passive request must never end on a page of ours.
func (s *Service) conclude(ctx context.Context, v *routes.Visit, app *appRow, in *signIn, outcome error) error {
	refused, ok := errors.AsType[refusal](outcome)
	if denied, is := errors.AsType[denial](outcome); is && !in.Passive {
		s.router.ErrorPage(v.Context, denied.error) // the router would record it again
		return nil
	} else if is {
		refused, ok = refusal{crewjam.StatusResponder, crewjam.StatusRequestDenied, "The person can't use this app."}, true
	}
	if !ok {
		return outcome
	}
	if err := s.meter(ctx); err != nil {
		return err
	}
	response, err := s.responseTo(ctx, app, in)
	if err == nil {
		err = response.MakeErrorResponse(refused.status, refused.reason, refused.message)
	}
	if err != nil {
		return err
	}
	form, err := response.PostBinding()
	if err != nil {
		return err
	}
	return postTo(v, app, form.URL, paramResponse, form.SAMLResponse, form.RelayState)
}
