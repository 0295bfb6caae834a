package rbac

import (
	"context"
	"slices"
	"time"

	"realmgate/internal/problem"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// RecentSignIn is how fresh a browser's sign-in must be for a sensitive change.
const RecentSignIn = 10 * time.Minute

// Refusals that callers tell apart.
var (
	ErrAnonymous = problem.Unauthorized("Auth.Required", "Sign in, or send a valid token as Authorization: Bearer.")
	ErrStepUp    = problem.Forbidden("Auth.StepUpRequired", "This needs a sign-in within the last 10 minutes. Sign in again, then repeat it.")
)

// Credential is what a principal proved itself with.
type Credential string

// The credentials of the control plane.
const (
	Session    Credential = "session"
	APIToken   Credential = "api-token" //nolint:gosec // the name of a kind
	AdminJWT   Credential = "admin-jwt"
	BreakGlass Credential = "break-glass"
	// Operator is a command, or the control plane at work inside a tenant.
	Operator Credential = "operator"
)

// Principal is an authenticated caller.
type Principal struct {
	Access
	Credential Credential
	// CredentialID is the ID of the session or token.
	CredentialID string
	// UserID is empty unless a person is behind the call.
	UserID   string
	ClientID string
	UserName string
	// FullName and Email may be empty.
	FullName string
	Email    string

	AuthTime time.Time
	AMR      []string
	ACR      string
	// ProviderID names the upstream provider that signed the person in, if any.
	ProviderID string
	// Ceiling is that of the credential, and Limited is set if it keeps some of the user's rights out of Access.
	Ceiling Ceiling
	Limited bool
	// CSRF is the token that changes made with the session's cookie must carry.
	CSRF string
	// Support is set for a support session.
	Support *SupportVisit
}

// principalKey holds the realm's ID, so a principal means nothing once the
// context enters another realm.
type principalKey struct{ realmID string }

func keyIn(ctx context.Context) principalKey {
	if realm := tenancy.Current(ctx); realm != nil {
		return principalKey{realm.ID}
	}
	return principalKey{}
}

// WithPrincipal names the caller in the current realm, for checks and for the audit log.
func WithPrincipal(ctx context.Context, p *Principal) context.Context {
	actor := audit.Actor{
		Type: audit.User, Subject: p.UserID, Name: p.UserName, Issuer: tenancy.Issuer(ctx),
		SessionID: p.CredentialID, AMR: p.AMR, ACR: p.ACR,
	}
	switch {
	case p.Credential == BreakGlass:
		actor.Type = audit.BreakGlass
	case p.Credential == SupportSession:
		actor.Type = audit.Support
	case p.UserID == "":
		actor.Type, actor.Subject = audit.Client, p.ClientID
	}
	return audit.WithActor(context.WithValue(ctx, keyIn(ctx), p), actor)
}

// AsOperator acts with every permission of the current realm, and without a
// name or address that the realm's admins could read in their audit log.
func AsOperator(ctx context.Context) context.Context {
	return audit.AsOperator(context.WithValue(ctx, keyIn(ctx), &Principal{Access: Everything(ctx), Credential: Operator}))
}

// From returns the caller, or nil for an anonymous one.
func From(ctx context.Context) *Principal {
	p, _ := ctx.Value(keyIn(ctx)).(*Principal)
	return p
}

// Can reports whether the caller holds a permission.
func Can(ctx context.Context, permission Permission) bool {
	p := From(ctx)
	return p != nil && p.Can(permission)
}

// Require refuses a caller who lacks a permission.
func Require(ctx context.Context, permission Permission) error {
	switch p := From(ctx); {
	case p == nil:
		return ErrAnonymous
	case !p.Can(permission) && p.Limited:
		return problem.Forbidden("Auth.Forbidden", "You need the permission %s. This sign-in or token lacks some of your account's rights, "+
			"since an admin with fewer could have known what it came of. See /account/password.", permission)
	case !p.Can(permission):
		return problem.Forbidden("Auth.Forbidden", "You need the permission %s. Ask an admin of this realm for it.", permission)
	}
	return nil
}

// RequireHeld refuses a caller who would grant, or take over, permissions that
// they don't hold themselves.
func RequireHeld(ctx context.Context, permissions []Permission) error {
	var held []Permission
	if p := From(ctx); p != nil {
		held = p.Permissions()
	}
	for _, permission := range permissions {
		if !slices.Contains(held, permission) {
			return problem.Forbidden("Auth.Escalation", "This involves the permission %s, which you don't hold. Ask an admin who does.", permission)
		}
	}
	return nil
}

// RequireRecentSignIn refuses a browser session whose sign-in is older than
// RecentSignIn, and every support session. Other credentials have no sign-in to repeat, and pass.
func RequireRecentSignIn(ctx context.Context) error {
	if IsSupport(ctx) {
		return ErrNotForSupport
	}
	if p := From(ctx); p != nil && p.Credential == Session && tenancy.Now(ctx).Sub(p.AuthTime) > RecentSignIn {
		return ErrStepUp
	}
	return nil
}
