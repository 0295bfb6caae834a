package admission

import (
	"cmp"
	"context"
	"slices"

	"realmgate/rbac"
	"realmgate/tenancy"
)

// accountBatch is how many accounts AnyCanSignIn reads at a time.
const accountBatch = 50

// Ways returns the lasting ways into an account that work now, each with its ceiling:
// the password, passkeys and providers. A mailed link is none, since it hangs on a
// mail server, and nor is what only an exemption allows, or what ends at a second step
// that can't be passed.
func (s *Service) Ways(ctx context.Context, userID string) ([]Way, error) {
	access, err := s.config.RBAC.ForUser(ctx, userID)
	if err != nil {
		return nil, err
	}
	all, err := s.providers.Get(ctx)
	if err != nil {
		return nil, err
	}
	return lastingWays(ctx, all, access.IsAdmin(), userID)
}

// AnyCanSignIn reports whether one of these admins has a lasting way in that gives them
// all of their rights. It is the rule behind rbac's KeepAdmin, and reads no cache.
func AnyCanSignIn(ctx context.Context, adminIDs []string) (bool, error) {
	all, err := loadProviders(ctx)
	if err != nil {
		return false, err
	}
	for batch := range slices.Chunk(adminIDs, accountBatch) {
		ways, err := lastingWays(ctx, all, true, batch...)
		if err != nil || slices.ContainsFunc(ways, func(w Way) bool { return w.Ceiling == nil }) {
			return err == nil, err
		}
	}
	return false, nil
}

// CanBreakGlass reports whether an account's password gives all of its rights, so that it
// needs no provider. It leaves aside the rules about providers, which are about to change.
func CanBreakGlass(ctx context.Context, userID string) (bool, error) {
	ways, err := lastingWays(ctx, nil, true, userID)
	return slices.ContainsFunc(ways, func(w Way) bool { return w.Method == Password && w.Ceiling == nil }), err
}

// factor is a second factor, or a set of recovery codes.
type factor struct {
	UserID, Kind, Domain string
	Ceiling              rbac.Ceiling
}

// The values of factor.Kind that the rules tell apart.
const (
	passkeyKind = "passkey"
	codesKind   = "codes"
)

func lastingWays(ctx context.Context, all providers, admins bool, userIDs ...string) (working []Way, err error) {
	accounts, err := loadAccounts(ctx, userIDs...)
	if err != nil {
		return nil, err
	}
	var factors []factor
	err = tenancy.DB(ctx).Raw(`SELECT user_id, kind, domain, ceiling FROM factors WHERE user_id IN ?
		UNION ALL SELECT user_id, '`+codesKind+`', '', ceiling FROM recovery_codes WHERE user_id IN ?`, userIDs, userIDs).Scan(&factors).Error
	if err != nil {
		return nil, err
	}
	for _, a := range accounts {
		own := slices.DeleteFunc(slices.Clone(factors), func(f factor) bool { return f.UserID != a.ID })
		for _, way := range candidates(all, own, hostsOf(ctx)) {
			var refusal error
			way.Ceiling, refusal = a.open(way, all)
			if admins {
				refusal = cmp.Or(refusal, all.requiredForAdmins(way.ProviderID))
			}
			if cmp.Or(refusal, all.enforced(a.ID, a.Email, way.ProviderID)) == nil {
				working = append(working, way)
			}
		}
	}
	return working, nil
}

// candidates returns the ways that somebody with these factors could finish. A passkey works only
// on the host where it was added, yet makes a second step due on every host.
func candidates(all providers, factors []factor, hosts []string) (ways []Way) {
	var due, passable bool
	for _, f := range factors {
		works := f.Domain == "" || slices.Contains(hosts, f.Domain)
		due, passable = due || f.Kind != codesKind, passable || works
		if f.Kind == passkeyKind && works {
			ways = append(ways, Way{Method: Passkey, Ceiling: f.Ceiling})
		}
	}
	if due && !passable {
		return nil
	}
	ways = append(ways, Way{Method: Password})
	for _, p := range all {
		ways = append(ways, Way{Method: Provider, ProviderID: p.ID})
	}
	return ways
}
