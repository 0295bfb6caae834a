package limits

import (
	"context"

	"realmgate/internal/problem"
	"realmgate/internal/ratelimit"
	"realmgate/rbac"
	"realmgate/realms/settings"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	minute = 60
	hour   = 60 * minute

	// MostEvents is the highest Max that a rule may have.
	MostEvents    = 1_000_000
	longestWindow = 24 * hour
)

// Limit names one of a realm's rules, as a field of Settings.
type Limit string

// The limits.
const (
	LoginPerName         Limit = "LoginPerName"
	LoginPerAddress      Limit = "LoginPerAddress"
	Lockout              Limit = "Lockout"
	PasswordRecovery     Limit = "PasswordRecovery"
	PasswordChange       Limit = "PasswordChange"
	MailPerAddress       Limit = "MailPerAddress"
	UnknownLinks         Limit = "UnknownLinks"
	UnknownCodes         Limit = "UnknownCodes"
	UpstreamCallbacks    Limit = "UpstreamCallbacks"
	ClientAuthentication Limit = "ClientAuthentication"
	APIPerSession        Limit = "ApiPerSession"
	APIPerToken          Limit = "ApiPerToken" //nolint:gosec // the name of a setting
)

// Settings are a realm's rules.
type Settings struct {
	LoginPerName         ratelimit.Rule
	LoginPerAddress      ratelimit.Rule
	Lockout              ratelimit.Rule
	PasswordRecovery     ratelimit.Rule
	PasswordChange       ratelimit.Rule
	MailPerAddress       ratelimit.Rule
	UnknownLinks         ratelimit.Rule
	UnknownCodes         ratelimit.Rule
	UpstreamCallbacks    ratelimit.Rule
	ClientAuthentication ratelimit.Rule
	APIPerSession        ratelimit.Rule `json:"ApiPerSession"`
	APIPerToken          ratelimit.Rule `json:"ApiPerToken"`
}

// entry describes one rule, and points at it.
type entry struct {
	Limit       Limit
	Label, Hint string
	*ratelimit.Rule
}

func (s *Settings) entries() [12]entry {
	return [...]entry{
		{LoginPerName, "Sign-in to one name", "Failures from one address.", &s.LoginPerName},
		{LoginPerAddress, "Sign-in to any name", "Failures from one address.", &s.LoginPerAddress},
		{Lockout, "Account lockout", "Failures in a row from anywhere, and how long they lock the account.", &s.Lockout},
		{PasswordRecovery, "Password recovery", "Wrong recovery codes from one address, and links requested for one name.", &s.PasswordRecovery},
		{PasswordChange, "Password change", "Wrong current passwords for one account.", &s.PasswordChange},
		{MailPerAddress, "Mailed links", "Links requested from one address.", &s.MailPerAddress},
		{UnknownLinks, "Invites and other links", "Unknown tokens from one address.", &s.UnknownLinks},
		{UnknownCodes, "Device and launch codes", "Unknown codes from one address.", &s.UnknownCodes},
		{UpstreamCallbacks, "Upstream sign-in", "Failed returns from a provider, from one address.", &s.UpstreamCallbacks},
		{ClientAuthentication, "Token endpoint", "Failed client authentications from one address.", &s.ClientAuthentication},
		{APIPerSession, "Admin API by session", "All requests of one session to one node.", &s.APIPerSession},
		{APIPerToken, "Admin API by token", "All requests of one token to one node.", &s.APIPerToken},
	}
}

// rule returns a rule that allows nothing for a name that is not a limit.
func (s *Settings) rule(limit Limit) ratelimit.Rule {
	for _, e := range s.entries() {
		if e.Limit == limit {
			return *e.Rule
		}
	}
	return ratelimit.Rule{}
}

func (s *Settings) check() error {
	var problems []error
	for _, e := range s.entries() {
		if e.Max < 1 || e.Max > MostEvents {
			problems = append(problems, problem.Invalid("Limits.Invalid", "%s: allow from 1 to %d.", e.Label, MostEvents).On(string(e.Limit)+".Max"))
		}
		if e.WindowSeconds < 1 || e.WindowSeconds > longestWindow {
			problems = append(problems, problem.Invalid("Limits.Invalid", "%s: give from 1 to %d seconds.", e.Label, longestWindow).On(string(e.Limit)+".WindowSeconds"))
		}
	}
	return problem.Join(problems...)
}

func newSection(loginsPerAddress int) *settings.Section[Settings] {
	per := func(events, seconds int) ratelimit.Rule { return ratelimit.Rule{Max: events, WindowSeconds: seconds} }
	return settings.NewSection("limits", func() Settings {
		return Settings{
			LoginPerName: per(5, 5*minute), LoginPerAddress: per(loginsPerAddress, 5*minute), Lockout: per(10, 15*minute),
			PasswordRecovery: per(5, hour), PasswordChange: per(10, hour), MailPerAddress: per(50, hour),
			UnknownLinks: per(10, 15*minute), UnknownCodes: per(10, minute), UpstreamCallbacks: per(30, 5*minute),
			ClientAuthentication: per(60, minute), APIPerSession: per(120, minute), APIPerToken: per(6000, minute),
		}
	})
}

// Section returns the stored rules of the current realm.
func (s *Service) Section(ctx context.Context) *settings.Section[Settings] {
	if tenancy.Current(ctx).IsControlPlane() {
		return s.system
	}
	return s.tenant
}

// Update changes the realm's rules.
func (s *Service) Update(ctx context.Context, edit func(*Settings) error) (updated Settings, err error) {
	if err := rbac.Require(ctx, rbac.SettingsWrite); err != nil {
		return updated, err
	}
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		before, after, err := s.Section(ctx).Update(ctx, func(rules *Settings) error {
			if err := edit(rules); err != nil {
				return err
			}
			return rules.check()
		})
		if err != nil {
			return err
		}
		if err := permit(ctx, &before, &after); err != nil {
			return err
		}
		updated = after
		return audit.Record(ctx, audit.Entry{Action: updateAction, Target: audit.Target{Type: "settings", ID: "limits"}, Changes: audit.Diff(&before, &after)})
	})
	return updated, err
}

// permit guards the rules that keep a password or a six-digit code from being
// guessed. Whoever loosens them could take over any account.
func permit(ctx context.Context, before, after *Settings) error {
	for _, limit := range []Limit{LoginPerName, LoginPerAddress, Lockout} {
		if old, next := before.rule(limit), after.rule(limit); next.Max > old.Max || next.WindowSeconds < old.WindowSeconds {
			if err := rbac.RequireHeld(ctx, rbac.Everything(ctx).Permissions()); err != nil {
				return err
			}
			return rbac.RequireRecentSignIn(ctx)
		}
	}
	return nil
}

func (s *Service) rule(ctx context.Context, limit Limit) (ratelimit.Rule, error) {
	rules, err := s.Section(ctx).Get(ctx)
	return rules.rule(limit), err
}
