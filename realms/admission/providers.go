package admission

import (
	"context"
	"slices"
	"strings"
	"time"

	"gorm.io/gorm/clause"

	"realmgate/internal/hostname"
	"realmgate/internal/problem"
	"realmgate/tenancy"
)

// ExemptionLifetime is how long an admin whom the operator recovered may work
// without a provider that they would have to use.
const ExemptionLifetime = 24 * time.Hour

var errProviderOff = problem.NotFound("Provider.NotFound", "There is no such provider in this realm, or it is turned off.")

// provider is what the rules need of an upstream provider, whatever its protocol.
type provider struct {
	ID, Name, Issuer  string
	Enabled           bool
	RequiredForAdmins bool
	// Enforced shuts every other way to the people in Domains, except to one user.
	Enforced         bool
	BreakGlassUserID string
	Domains          []string `gorm:"serializer:json"`
}

type providers []*provider

func loadProviders(ctx context.Context) (all providers, err error) {
	err = tenancy.DB(ctx).Order("slug").Find(&all).Error
	return all, err
}

func (all providers) first(matches func(*provider) bool) *provider {
	if i := slices.IndexFunc(all, matches); i >= 0 {
		return all[i]
	}
	return nil
}

func (all providers) enabled(id string) *provider {
	return all.first(func(p *provider) bool { return p.ID == id && p.Enabled })
}

// home returns the provider that is on and has the email's domain, or nil.
func (all providers) home(email string) *provider {
	at := strings.LastIndexByte(email, '@')
	if at <= 0 || len(all) == 0 {
		return nil
	}
	domain, err := hostname.Normalize(email[at+1:])
	return all.first(func(p *provider) bool { return err == nil && p.Enabled && slices.Contains(p.Domains, domain) })
}

// enforced refuses somebody who must come through the provider of their email's
// domain, and came through providerID instead, or through none.
func (all providers) enforced(userID, email, providerID string) error {
	if all.first(func(p *provider) bool { return p.Enforced }) == nil {
		return nil
	}
	if p := all.home(email); p != nil && p.Enforced && p.ID != providerID && p.BreakGlassUserID != userID {
		return problem.Forbidden("Provider.Enforced", "Your organisation signs in through %s. Use that button on the sign-in page.", p.Name)
	}
	return nil
}

// requiredForAdmins is enforced for somebody who holds a permission.
func (all providers) requiredForAdmins(providerID string) error {
	if p := all.first(func(p *provider) bool { return p.RequiredForAdmins }); p != nil && p.ID != providerID {
		return problem.Forbidden("Provider.RequiredForAdmins",
			"Admins of this realm sign in through %s. Use that button on the sign-in page.", p.Name)
	}
	return nil
}

// HomeProvider returns the ID of the provider at which the owner of an email address
// signs in, or "". It goes by the address alone, and so says nothing about accounts.
func (s *Service) HomeProvider(ctx context.Context, email string) (string, error) {
	all, err := s.providers.Get(ctx)
	if p := all.home(email); p != nil {
		return p.ID, nil
	}
	return "", err
}

type providerExemption struct {
	UserID    string `gorm:"primaryKey"`
	ExpiresAt time.Time
}

// Exempt lets a user past the providers that are required or enforced now, for
// ExemptionLifetime. It is for the operator's recovery, which writes the audit record.
func (s *Service) Exempt(ctx context.Context, userID string) error {
	all, err := s.providers.Get(ctx)
	if all.first(func(p *provider) bool { return p.RequiredForAdmins || p.Enforced }) == nil {
		return err
	}
	exemption := providerExemption{userID, tenancy.Now(ctx).Add(ExemptionLifetime)}
	return tenancy.DB(ctx).Clauses(clause.OnConflict{UpdateAll: true}).Create(&exemption).Error
}

// unlessExempt returns the refusal, or nil for a user who is exempt.
func unlessExempt(ctx context.Context, userID string, refusal error) error {
	if refusal == nil {
		return nil
	}
	var count int64
	err := tenancy.DB(ctx).Model(&providerExemption{}).Where("user_id = ? AND expires_at > ?", userID, tenancy.Now(ctx)).Count(&count).Error
	if err != nil || count > 0 {
		return err
	}
	return refusal
}

// BreakGlassAdmins returns the users whom enforced providers spare, as the open transaction has them.
func BreakGlassAdmins(ctx context.Context) (ids []string, err error) {
	err = tenancy.DB(ctx).Table("providers").Where("enforced").Pluck("break_glass_user_id", &ids).Error
	return ids, err
}
