// Package login signs people in and out.
//
// Every way in proves a first factor and then calls Finish, which asks package admission
// and alone starts sessions. If a second factor is due, Finish starts a pending sign-in instead: a
// short-lived cookie that is good for /login/second-factor and nothing else.
//
// Where to go next travels in return_to and is never stored, so tabs don't disturb
// each other.
package login

import (
	"context"
	"errors"
	"time"

	"realmgate/internal/password"
	"realmgate/internal/problem"
	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/limits"
	"realmgate/realms/login/policy"
	"realmgate/realms/mfa"
	"realmgate/realms/sessions"
	"realmgate/realms/users"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const loginAction = "security.login"

var (
	// ErrCredentials is the one answer for a wrong password and for an unknown,
	// disabled or locked account.
	ErrCredentials = admission.ErrCredentials
	// ErrMismatch refuses a form in which a new password was not typed the same twice.
	ErrMismatch = problem.Invalid("Password.Mismatch", "The two passwords differ. Type the same one twice.").On("confirm")
	// ErrSecondFactor is how Admit refuses somebody who owes a second factor.
	ErrSecondFactor = problem.Forbidden("Login.SecondFactorRequired", "This account needs a second factor, which can't be given here. Sign in with a browser.")
)

// Config is what a Service needs.
type Config struct {
	Users    *users.Service
	Sessions *sessions.Service
	Factors  *mfa.Service
	Policy   *policy.Service
	Limits   *limits.Service
	Hasher   *password.Hasher
}

// Service signs people in to the current realm.
type Service struct {
	Config
	// Admission is that of Users.
	Admission *admission.Service
	// External must be set before serving. It is no argument, since providers in turn call Finish.
	External External
	// Directories may be nil. It is set in the same way.
	Directories Directories
}

// NewService returns a Service.
func NewService(config Config) *Service {
	return &Service{Config: config, Admission: config.Users.Admission()}
}

// Claim is what a person has proved so far.
type Claim struct {
	// Methods are amr values.
	Methods []string
	// MultiFactor says that the proof amounts to two factors, so no other is due.
	MultiFactor bool
	// ProviderID names the upstream provider that vouched for the person, and AuthTime
	// is when they signed in there. A zero AuthTime means now.
	ProviderID string
	AuthTime   time.Time
	// WantMultiFactor makes a second factor due whatever the realm requires.
	WantMultiFactor bool

	// passkeyCeiling is never stored, since a passkey's sign-in has no second step.
	passkeyCeiling rbac.Ceiling
}

// ByPassword is the claim of a password alone.
func ByPassword() Claim { return Claim{Methods: []string{"pwd"}} }

// way goes by the first method, which is that of the first factor.
func (c Claim) way() admission.Way {
	way := admission.Way{ProviderID: c.ProviderID, Ceiling: c.passkeyCeiling}
	switch {
	case c.ProviderID != "":
		way.Method = admission.Provider
	case len(c.Methods) > 0:
		way.Method = firstFactors[c.Methods[0]]
	}
	return way
}

var firstFactors = map[string]admission.Method{
	"pwd": admission.Password, "email": admission.SignInLink, "hwk": admission.Passkey, "swk": admission.Passkey,
}

func (c Claim) proof(verdict admission.Verdict) sessions.Proof {
	proof := sessions.Proof{Methods: c.Methods, Level: SingleFactor, ProviderID: c.ProviderID, Ceiling: verdict.Ceiling}
	if c.MultiFactor {
		return proof.Strengthened()
	}
	return proof
}

// Result is how far a sign-in got.
type Result struct {
	// Principal is nil while a second factor is due.
	Principal *rbac.Principal
	// Due are the ways to pass it. If there are none, the person must add one.
	Due []mfa.Kind
	// OfferCodes is set when the person should now be offered recovery codes.
	OfferCodes bool
	// ReplaceFactor is set when a recovery code stood in for the second factor.
	ReplaceFactor bool
	// Outgrown is set when the person should now see which of their credentials lack their rights.
	Outgrown bool
}

// Next returns where to send the browser, so that it ends up at the intent's ReturnTo.
func (r Result) Next(intent Intent) string {
	returnTo := web.LocalPath(intent.ReturnTo, "/")
	if r.OfferCodes {
		returnTo = OfferingCodes(returnTo)
	}
	if r.Outgrown {
		returnTo = Intent{ReturnTo: returnTo}.At(passwordPage)
	}
	if r.Principal == nil {
		return Intent{ReturnTo: returnTo, Level: intent.Level}.At(secondFactorPage)
	}
	return returnTo
}

// Finish is the one way to a session, for a user who has passed a first factor. It
// sets the session's cookie, or that of a pending sign-in if a second factor is
// due. It fails if the account was disabled, or its password changed, since it was
// read. Outside a transaction it also audits a refusal.
func (s *Service) Finish(ctx context.Context, user *users.User, claim Claim) (result Result, err error) {
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		verdict, err := s.ask(ctx, user, claim)
		if err != nil {
			return err
		}
		if !verdict.SecondFactorDue {
			result, err = s.start(ctx, user, claim, verdict)
			return err
		}
		if result.Due, err = s.Factors.Kinds(ctx, user.ID); err != nil {
			return err
		}
		return storePending(ctx, user, claim)
	})
	if err == nil {
		return result, nil
	}
	if p := problem.From(err); p.CallerFault() && !tenancy.InTx(ctx) {
		return Result{}, refuse(ctx, user, p.Code, err)
	}
	return Result{}, err
}

// Admit applies Finish's rules for a route that gives a token in place of a session,
// and so can't ask for more. It returns the amr and acr for that token, or
// ErrSecondFactor. It writes nothing.
func (s *Service) Admit(ctx context.Context, user *users.User, claim Claim) (sessions.Proof, error) {
	verdict, err := s.ask(ctx, user, claim)
	if err == nil && verdict.SecondFactorDue {
		err = ErrSecondFactor
	}
	if err != nil {
		return sessions.Proof{}, err
	}
	return claim.proof(verdict), nil
}

func (s *Service) ask(ctx context.Context, user *users.User, claim Claim) (admission.Verdict, error) {
	verdict, err := s.Admission.Admit(ctx, admission.SignIn{
		UserID: user.ID, Way: claim.way(), PasswordHash: user.PasswordHash,
		MultiFactor: claim.MultiFactor, WantMultiFactor: claim.WantMultiFactor,
	})
	if err == nil {
		err = s.askExternal(ctx, user, claim)
	}
	return verdict, err
}

func (s *Service) start(ctx context.Context, user *users.User, claim Claim, verdict admission.Verdict) (Result, error) {
	now, proof := tenancy.Now(ctx), claim.proof(verdict)
	if err := tenancy.DB(ctx).Model(user).UpdateColumn("last_login_at", now).Error; err != nil {
		return Result{}, err
	}
	p, err := s.Sessions.Start(ctx, user, proof)
	if err != nil {
		return Result{}, err
	}
	if !claim.AuthTime.IsZero() && claim.AuthTime.Before(now) {
		p.AuthTime = claim.AuthTime.UTC()
		if err := s.Sessions.Restate(ctx, p.CredentialID, proof, p.AuthTime); err != nil {
			return Result{}, err
		}
	}
	ctx = rbac.WithPrincipal(ctx, p)
	var told bool
	if p.Limited || p.IsAdmin() {
		if told, err = s.Admission.Tell(ctx, user.ID); err != nil {
			return Result{}, err
		}
	}
	return Result{Principal: p, Outgrown: told || p.Limited}, audit.Record(ctx, audit.Entry{Action: loginAction, Target: user.Target()})
}

// Logout ends the caller's session and removes its cookie.
func (s *Service) Logout(ctx context.Context) error {
	p := rbac.From(ctx)
	if p == nil || p.Credential != rbac.Session {
		return rbac.ErrAnonymous
	}
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := s.Sessions.End(ctx, p.CredentialID); err != nil {
			return err
		}
		tenancy.AfterCommit(ctx, func(ctx context.Context) { web.From(ctx).ClearCookie(sessions.Cookie) })
		return audit.Record(ctx, audit.Entry{Action: "security.logout", Target: audit.Target{Type: "user", ID: p.UserID, Name: p.UserName}})
	})
}

// Find returns the user with a name or email, or else the zero User, with which
// the caller can go on to do the same work as for a real one.
func (s *Service) Find(ctx context.Context, name string) (*users.User, error) {
	user, err := s.Users.ByLogin(ctx, name)
	if errors.Is(err, users.ErrNotFound) {
		return &users.User{}, nil
	}
	return user, err
}

// Acting names a user who has no session yet as the actor of audit records.
func Acting(ctx context.Context, user *users.User) context.Context {
	return audit.WithActor(ctx, audit.Actor{Type: audit.User, Subject: user.ID, Name: user.UserName, Issuer: tenancy.Issuer(ctx)})
}

// refuse audits a failed sign-in, and returns answer. An unknown name is never
// recorded: people type their password there by mistake.
func refuse(ctx context.Context, user *users.User, reason string, answer error) error {
	if err := audit.Record(ctx, audit.Entry{Action: loginAction, Target: user.Target(), Outcome: audit.Failure, Reason: reason}); err != nil {
		return err
	}
	return answer
}
