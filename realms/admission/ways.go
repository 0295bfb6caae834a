package admission

import (
	"cmp"
	"context"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/realms/limits"
	"realmgate/tenancy"
)

// Refusals that callers tell apart.
var (
	// ErrCredentials is the one answer for a wrong password and for an unknown or disabled account.
	ErrCredentials = problem.Unauthorized("Login.InvalidCredentials", "The user name or password is not right.")
	// ErrLocked refuses an account that failed sign-ins have locked.
	ErrLocked = problem.Unauthorized("Login.Locked",
		"Too many failed sign-ins have locked this account for a while. Try again later, or ask an admin.")
	// ErrLinksOff refuses a sign-in link in a realm that has none.
	ErrLinksOff = problem.NotFound("Login.LinksOff", "This realm has no sign-in by mailed link. Sign in another way.")
	// ErrProviderFirst refuses a passkey alone for an account that is a provider's.
	ErrProviderFirst = problem.Forbidden("Login.ProviderFirst",
		"This account signs in through its organisation. Start there; the passkey is your second step.")
)

var (
	errNoMailbox = problem.Forbidden("Login.NoMailedLink", "This account can't be opened by a mailed link. Sign in another way.")
	errNotLinked = problem.Unauthorized("Identity.NotLinked", "This identity is no longer linked to an account here. Ask an admin.")
)

// Method is a kind of way into an account.
type Method string

// The methods. The last two don't sign in: they set a password.
const (
	Password     Method = "password"
	Passkey      Method = "passkey"
	SignInLink   Method = "sign-in-link"
	Provider     Method = "provider"
	ResetLink    Method = "reset-link"
	RecoveryCode Method = "recovery-code"
)

// Way is one way into an account.
type Way struct {
	Method Method
	// ProviderID is set for the method Provider.
	ProviderID string
	// Ceiling is that of the passkey or the recovery codes that were shown. For
	// the other methods it is on the account, and need not be given.
	Ceiling rbac.Ceiling
}

// open returns the ceiling of a way, or why the account does not have that way.
func (a *account) open(way Way, all providers) (rbac.Ceiling, error) {
	if !a.Active {
		return nil, ErrCredentials
	}
	switch way.Method {
	case Password:
		return a.PasswordCeiling, refuseIf(a.PasswordHash == "", ErrCredentials)
	case RecoveryCode:
		return way.Ceiling, refuseIf(a.PasswordHash == "", ErrCredentials)
	case Passkey:
		// Alone it would go on working after the provider has said no.
		return way.Ceiling, refuseIf(a.providerOwned(), ErrProviderFirst)
	case SignInLink:
		// Somebody who has signed in could have put a stranger's address on their account.
		unproven := !a.EmailVerified && a.LastLoginAt != nil
		elsewhere := a.providerOwned() || a.provisioned() || all.home(a.Email) != nil
		return a.EmailCeiling, refuseIf(elsewhere || a.Email == "" || unproven, errNoMailbox)
	case ResetLink:
		// It replaces a password or stands in for an invite. Only an admin adds a password to an account in use.
		adds := a.PasswordHash == "" && a.LastLoginAt != nil
		return a.EmailCeiling, refuseIf(a.providerOwned() || a.Email == "" || adds, errNoMailbox)
	case Provider:
		p := all.enabled(way.ProviderID)
		if p == nil {
			return nil, errProviderOff
		}
		if linked := a.identityAt(p); linked != nil {
			return linked.Ceiling, nil
		}
		return nil, errNotLinked
	}
	return way.Ceiling, nil
}

func refuseIf(refused bool, refusal *problem.Error) error {
	if refused {
		return refusal
	}
	return nil
}

// Allows returns why a way does not lead into an account now, or nil. Ask before
// mailing a link, and when a first factor has been proved; Admit then has the last word.
func (s *Service) Allows(ctx context.Context, userID string, way Way) error {
	a, ceiling, err := s.try(ctx, userID, way)
	if err != nil {
		return err
	}
	switch way.Method {
	case SignInLink, Passkey:
		locked, err := s.Locked(ctx, a.ID)
		return cmp.Or(err, refuseIf(locked, ErrLocked))
	case ResetLink, RecoveryCode:
		return s.RequireWithin(ctx, a.ID, ceiling)
	}
	return nil
}

// try applies the rules that hold from the first step of a sign-in to its last.
func (s *Service) try(ctx context.Context, userID string, way Way) (*account, rbac.Ceiling, error) {
	if way.Method == SignInLink {
		if err := s.OffersSignInLinks(ctx); err != nil {
			return nil, nil, err
		}
	}
	a, err := loadAccount(ctx, userID)
	if err != nil {
		return nil, nil, err
	}
	all, err := s.providersFor(ctx, way)
	if err != nil {
		return nil, nil, err
	}
	ceiling, err := a.open(way, all)
	if err == nil {
		err = s.checkProviders(ctx, all, a.ID, a.Email, way.ProviderID)
	}
	if err == nil && way.Method == Provider {
		ceiling, err = s.linkCeiling(ctx, a.ID, way.ProviderID, ceiling)
	}
	return a, ceiling, err
}

// providersFor reads past the cache for a provider's sign-in that is about to be
// stored, which must not slip in behind the change that turns the provider off.
func (s *Service) providersFor(ctx context.Context, way Way) (providers, error) {
	if way.ProviderID != "" && tenancy.InTx(ctx) {
		return loadProviders(ctx)
	}
	return s.providers.Get(ctx)
}

// checkProviders refuses somebody who must come through another provider than
// providerID, which is empty for none. It costs no SQL in a realm without such a rule.
func (s *Service) checkProviders(ctx context.Context, all providers, userID, email, providerID string) error {
	refusal := all.enforced(userID, email, providerID)
	if forAdmins := all.requiredForAdmins(providerID); refusal == nil && forAdmins != nil {
		access, err := s.config.RBAC.ForUser(ctx, userID)
		if err != nil || !access.IsAdmin() {
			return err
		}
		refusal = forAdmins
	}
	return unlessExempt(ctx, userID, refusal)
}

// AllowsProvider applies the realm's rules about providers alone: the one named must
// be on, and no other may be required of the user. An empty ID stands for a local sign-in.
func (s *Service) AllowsProvider(ctx context.Context, userID, providerID string) error {
	all, err := s.providers.Get(ctx)
	if err != nil || len(all) == 0 && providerID == "" {
		return err
	}
	if providerID != "" && all.enabled(providerID) == nil {
		return errProviderOff
	}
	a, err := loadAccount(ctx, userID)
	if err != nil {
		return err
	}
	return s.checkProviders(ctx, all, userID, a.Email, providerID)
}

// OffersSignInLinks returns ErrLinksOff unless the realm has sign-in by mailed link.
func (s *Service) OffersSignInLinks(ctx context.Context) error {
	rules, err := s.config.Policy.Get(ctx)
	return cmp.Or(err, refuseIf(!rules.MailedLinks, ErrLinksOff))
}

// Locked reports whether failures have locked an account against every way in but a
// provider and a password reset.
func (s *Service) Locked(ctx context.Context, userID string) (bool, error) {
	until, err := s.config.Limits.LockedUntil(ctx, userID, limits.Password, limits.SecondFactor)
	return until != nil, err
}
