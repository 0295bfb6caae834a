package admission

import (
	"context"

	"gorm.io/gorm/clause"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/realms/login/policy"
	"realmgate/tenancy"
)

// ErrSecondFactor refuses what came of a sign-in without the second factor that the
// realm now requires of its user. It counts again when that rule no longer covers them.
var ErrSecondFactor = problem.Unauthorized("Login.SecondFactorRequired", "This account must now sign in with a second factor.")

// Credential is a stored session, API token or grant: whose it is, and what it came of.
type Credential struct {
	// UserID, Email and Active are the user's, as they are now.
	UserID, Email string
	Active        bool
	// ProviderID, Level and Ceiling are those of the sign-in. Level is its acr.
	ProviderID, Level string
	Ceiling           rbac.Ceiling
	// Interactive is set for a session, and for a token that stands in for one. The
	// provider that admins must use rules out only these, so that scripts go on working.
	Interactive bool
	// Memberships is the value of MembershipsColumn, if it was read with the credential.
	Memberships string
}

// Rights is what a credential gives now.
type Rights struct {
	rbac.Access
	// Limited is set if the user holds more, which the credential's ceiling keeps from it.
	Limited bool
}

// Check returns what a credential gives, or why it no longer counts.
func (s *Service) Check(ctx context.Context, c Credential) (Rights, error) {
	if err := s.Counts(ctx, c); err != nil {
		return Rights{}, err
	}
	return s.Rights(ctx, c.UserID, c.Ceiling)
}

// Counts returns why a credential no longer counts, or nil. It costs no SQL unless the
// realm requires a second factor or a provider that the credential did not come of.
func (s *Service) Counts(ctx context.Context, c Credential) error {
	if !c.Active {
		return ErrCredentials
	}
	all, err := s.providers.Get(ctx)
	switch {
	case err != nil:
	case c.ProviderID != "" && all.enabled(c.ProviderID) == nil:
		err = providerTurnedOff(ctx, c.ProviderID)
	case c.Interactive:
		err = s.checkProviders(ctx, all, c.UserID, c.Email, c.ProviderID)
	default:
		err = unlessExempt(ctx, c.UserID, all.enforced(c.UserID, c.Email, c.ProviderID))
	}
	if err != nil || c.Level == MultiFactor {
		return err
	}
	required, err := s.requiresSecondFactor(ctx, c.UserID, c.Memberships)
	if err != nil {
		return err
	}
	return refuseIf(required, ErrSecondFactor)
}

// MembershipsColumn returns an SQL expression about a user u, for a query that reads a credential.
// With its value in the Credential, Counts needs no query of its own for one that is not
// Interactive and still counts. It reads nothing unless the realm's rules go by who is an admin.
func (s *Service) MembershipsColumn(ctx context.Context) (string, error) {
	rules, err := s.config.Policy.Get(ctx)
	if rules.RequireSecondFactor == policy.Admins {
		return rbac.MembershipsSQL, err
	}
	return "''", err
}

// providerTurnedOff asks the database, since this node may not have heard yet that
// the provider was turned on.
func providerTurnedOff(ctx context.Context, id string) error {
	all, err := loadProviders(ctx)
	if err != nil {
		return err
	}
	return refuseIf(all.enabled(id) == nil, errProviderOff)
}

// Rights returns what a user holds within a ceiling, without asking whether they may get in.
func (s *Service) Rights(ctx context.Context, userID string, ceiling rbac.Ceiling) (Rights, error) {
	access, err := s.config.RBAC.ForUser(ctx, userID)
	return Rights{Access: access.Within(ceiling), Limited: !ceiling.Covers(access.Permissions())}, err
}

// AfterMark returns the SQL condition that a row of sessions, pending_logins or grants
// was made after the realm's last revocation. Every read that lets somebody in adds it.
func AfterMark(table string) string { return table + ".epoch >= (SELECT epoch FROM revocation_mark)" }

// GrantStands is the SQL condition that a grant g, joined to its user u, has not been
// ended. It is a part of the one query behind each use of an OAuth token.
const GrantStands = "NOT g.revoked AND u.active AND g.epoch >= (SELECT epoch FROM revocation_mark)"

// HoldSession keeps a session from ending before the open transaction does, or returns
// rbac.ErrAnonymous if it has ended. Call it before storing what must end with the
// session: a sign-out under way then either finishes first, or waits and finds that too.
func HoldSession(ctx context.Context, id string) error {
	return Hold(ctx, rbac.ErrAnonymous, func(ctx context.Context) (held []string, err error) {
		err = tenancy.DB(ctx).Table("sessions").Clauses(clause.Locking{Strength: "KEY SHARE"}).
			Where("id = ? AND "+AfterMark("sessions"), id).Pluck("id", &held).Error
		return held, err
	})
}

// Hold fails the open transaction with ended unless lock finds a row, both now and
// just before the commit. No row lock stops a realm-wide revocation, and a row that
// is stored after one would outlive the credential that it came of.
func Hold(ctx context.Context, ended error, lock func(context.Context) ([]string, error)) error {
	check := func(ctx context.Context) error {
		held, err := lock(ctx)
		if err == nil && len(held) == 0 {
			return ended
		}
		return err
	}
	if err := check(ctx); err != nil {
		return err
	}
	return tenancy.BeforeCommit(ctx, check)
}
