package resources

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"realmgate/internal/problem"
	"realmgate/internal/secret"
	"realmgate/tenancy"
)

// lossField carries the Digest of the losses that the admin was shown.
const lossField = "Withdraw"

// loss is the scopes that a change to a resource takes from one client.
type loss struct {
	ClientID, Name string
	Scopes         []string
}

type losses []loss

// Digest differs for any other list.
func (l losses) Digest() string { return secret.Hash(fmt.Sprintf("%q", []loss(l))) }

// Summary names each client with what it loses.
func (l losses) Summary() string {
	lines := make([]string, len(l))
	for i, one := range l {
		lines[i] = fmt.Sprintf("%s loses %s.", one.Name, strings.Join(one.Scopes, ", "))
	}
	return strings.Join(lines, " ")
}

// lossesIf returns what clients lose if a resource keeps only these scopes.
func (s *Service) lossesIf(ctx context.Context, r *Resource, kept []string) (losses, error) {
	catalog, err := s.Catalog(ctx)
	if err != nil {
		return nil, err
	}
	ending := slices.DeleteFunc(slices.Clone(r.Scopes), func(scope string) bool {
		return slices.Contains(kept, scope) || len(catalog.AudiencesOf(scope)) > 1
	})
	if len(ending) == 0 {
		return nil, nil
	}
	all, err := s.clients.All(ctx)
	var found losses
	for _, c := range all {
		lost := slices.DeleteFunc(slices.Clone(ending), func(scope string) bool { return !slices.Contains(c.Scopes, scope) })
		if len(lost) > 0 {
			found = append(found, loss{c.ClientID, c.Name, lost})
		}
	}
	return found, err
}

// ifConfirmed makes a change only if it takes from clients nothing, or just what the admin confirmed.
func (s *Service) ifConfirmed(ctx context.Context, id string, kept []string, confirmed string, change func(context.Context) error) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.Lock(ctx); err != nil {
			return err
		}
		r, err := s.Get(ctx, id)
		if err != nil {
			return err
		}
		lost, err := s.lossesIf(ctx, r, kept)
		if err != nil {
			return err
		}
		if err := change(ctx); err != nil || len(lost) == 0 || confirmed == lost.Digest() {
			return err
		}
		return problem.Conflict("Resource.ScopesInUse",
			"Nothing has changed yet, because this takes scopes from clients. Look at what each loses, then confirm it.")
	})
}
