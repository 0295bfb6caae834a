// Package policy holds a realm's choices about signing in: who needs a second
// factor, and whether people may register or sign in by a mailed link.
package policy

import (
	"context"
	"slices"
	"strings"

	"realmgate/internal/hostname"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/outbox"
	"realmgate/realms/settings"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	updateAction = "signin_policy.update"
	maxDomains   = 100
)

// Audience is who must have a second factor.
type Audience string

// The audiences. An admin is anybody who holds a permission.
const (
	Nobody    Audience = "nobody"
	Admins    Audience = "admins"
	Everybody Audience = "everybody"
)

// SignIn is a realm's policy.
type SignIn struct {
	RequireSecondFactor Audience `enum:"nobody,admins,everybody"`
	MailedLinks         bool     `doc:"People can sign in by a link that is mailed to them."`
	SelfRegistration    bool
	AllowedEmailDomains []string `nullable:"false" doc:"Who may register. Empty allows every domain."`
}

// Requires reports whether somebody with this access must pass a second factor.
func (p SignIn) Requires(access rbac.Access) bool {
	return p.RequireSecondFactor != Nobody && (p.RequireSecondFactor != Admins || access.IsAdmin())
}

// MayRegister reports whether an email's domain is allowed. Subdomains are not.
func (p SignIn) MayRegister(email string) bool {
	domain, err := hostname.Normalize(email[strings.LastIndexByte(email, '@')+1:])
	return p.SelfRegistration && (len(p.AllowedEmailDomains) == 0 || (err == nil && slices.Contains(p.AllowedEmailDomains, domain)))
}

// Change names the parts of the policy to change.
type Change struct {
	RequireSecondFactor *Audience `enum:"nobody,admins,everybody"`
	MailedLinks         *bool
	SelfRegistration    *bool
	AllowedEmailDomains *[]string
}

// Service keeps the current realm's policy.
type Service struct {
	section *settings.Section[SignIn]
	outbox  *outbox.Service
}

// NewService returns a Service.
func NewService(mail *outbox.Service) *Service {
	return &Service{outbox: mail, section: settings.NewSection("sign-in", func() SignIn {
		return SignIn{RequireSecondFactor: Nobody, AllowedEmailDomains: []string{}}
	})}
}

// Get returns the policy, from the cache.
func (s *Service) Get(ctx context.Context) (SignIn, error) { return s.section.Get(ctx) }

// Update changes the policy.
func (s *Service) Update(ctx context.Context, change Change) (updated SignIn, err error) {
	if err := rbac.Require(ctx, rbac.SettingsWrite); err != nil {
		return updated, err
	}
	if err := rbac.RequireRecentSignIn(ctx); err != nil {
		return updated, err
	}
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		before, after, err := s.section.Update(ctx, change.apply)
		if err != nil {
			return err
		}
		if err := s.permit(ctx, before, after); err != nil {
			return err
		}
		updated = after
		return audit.Record(ctx, audit.Entry{Action: updateAction, Target: audit.Target{Type: "settings", ID: "sign-in"}, Changes: audit.Diff(&before, &after)})
	})
	return updated, err
}

func (s *Service) permit(ctx context.Context, before, after SignIn) error {
	if before.RequireSecondFactor != Nobody && after.RequireSecondFactor == Nobody {
		// This takes a protection from every admin, those who hold more included.
		if err := rbac.RequireHeld(ctx, rbac.Registered(tenancy.Current(ctx))); err != nil {
			return err
		}
	}
	if (after.MailedLinks && !before.MailedLinks) || (after.SelfRegistration && !before.SelfRegistration) {
		enabled, err := s.outbox.Enabled(ctx)
		if err == nil && !enabled {
			return problem.Conflict("Mail.NotConfigured", "Registration and sign-in links need a mail server. Set one up first.")
		}
		return err
	}
	return nil
}

func (c Change) apply(p *SignIn) (err error) {
	if c.RequireSecondFactor != nil {
		if p.RequireSecondFactor = *c.RequireSecondFactor; !slices.Contains([]Audience{Nobody, Admins, Everybody}, p.RequireSecondFactor) {
			return problem.Invalid("SignInPolicy.Invalid", "Require a second factor of nobody, admins or everybody.").On("RequireSecondFactor")
		}
	}
	if c.MailedLinks != nil {
		p.MailedLinks = *c.MailedLinks
	}
	if c.SelfRegistration != nil {
		p.SelfRegistration = *c.SelfRegistration
	}
	if c.AllowedEmailDomains != nil {
		p.AllowedEmailDomains, err = cleanDomains(*c.AllowedEmailDomains)
	}
	return err
}

func cleanDomains(typed []string) ([]string, error) {
	const field = "AllowedEmailDomains"
	if len(typed) > maxDomains {
		return nil, problem.Invalid("SignInPolicy.Invalid", "List at most %d email domains.", maxDomains).On(field)
	}
	domains := text.CleanList(typed)
	for i, name := range domains {
		var err error
		if domains[i], err = hostname.Normalize(strings.TrimPrefix(name, "@")); err != nil {
			return nil, problem.Invalid("SignInPolicy.Invalid", "%q is not a domain such as example.com.", text.Clip(name, 80)).On(field)
		}
	}
	return text.CleanList(domains), nil
}
