package clients

import (
	"context"
	"slices"

	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// Scope is a scope with what it lets an app do, in words for the person who is asked.
type Scope struct{ Name, Description string }

var standardScopes = [...]Scope{
	{"openid", "Know who you are"},
	{"profile", "See your name and profile"},
	{"email", "See your email address"},
	{"phone", "See your phone number"},
	{"address", "See your postal address"},
	{"roles", "See your roles"},
	{"groups", "See your groups"},
	{"offline_access", "Keep its access after you sign out"},
}

// StandardScopes returns the scopes that every realm has.
func StandardScopes() []Scope {
	all := standardScopes
	return all[:]
}

// DescribeScope returns the description of a standard scope, and "" for any other.
func DescribeScope(name string) string {
	for i := range standardScopes {
		if standardScopes[i].Name == name {
			return standardScopes[i].Description
		}
	}
	return ""
}

// WithdrawScopes takes scopes from every client that has them. That gives nobody a
// hold on a client, so the rules are not asked. Call it in the transaction that ends the scopes.
func (s *Service) WithdrawScopes(ctx context.Context, scopes []string) error {
	if err := tenancy.Lock(ctx); err != nil {
		return err
	}
	var rows []row
	if err := tenancy.DB(ctx).Order("client_id").Find(&rows).Error; err != nil {
		return err
	}
	withdrawn := func(scope string) bool { return slices.Contains(scopes, scope) }
	for _, r := range rows {
		if !slices.ContainsFunc(r.Config.Scopes, withdrawn) {
			continue
		}
		before := r.Config
		r.Config.Scopes = slices.DeleteFunc(slices.Clone(before.Scopes), withdrawn)
		r.Config.DefaultScopes = slices.DeleteFunc(slices.Clone(before.DefaultScopes), withdrawn)
		if err := save(ctx, "client.update", &r, audit.Diff(&before, &r.Config)); err != nil {
			return err
		}
	}
	return nil
}
