package keys

import (
	"context"
	"slices"
	"time"

	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// Key describes a signing key.
type Key struct {
	ID             string    `json:"Id" doc:"The kid."`
	Algorithm      Algorithm `enum:"RS256,ES256"`
	State          State     `enum:"next,active,retired"`
	InKMS          bool      `json:"InKms" doc:"The private key is held in a key management service."`
	KMSKey         string    `json:"KmsKey,omitempty" doc:"Shown to operators only."`
	Published      bool      `doc:"It is in the key set, and its tokens are accepted."`
	CreatedAt      time.Time
	ActivatedAt    *time.Time
	RetiredAt      *time.Time
	RotatesAt      *time.Time `doc:"When the schedule retires this active key."`
	PublishedUntil *time.Time `doc:"When this retired key leaves the key set."`
}

// List returns the realm's keys: the active ones, the next, then the retired.
// Like JWKS, it makes the next keys if there are none.
func (s *Service) List(ctx context.Context) ([]Key, error) {
	all, err := s.readWithNextKeys(ctx)
	if err != nil {
		return nil, err
	}
	schedule, err := s.Schedule(ctx)
	if err != nil {
		return nil, err
	}
	all.sortForUse()
	list := make([]Key, len(all))
	for i, row := range all {
		key := Key{
			ID: row.ID, Algorithm: row.Algorithm, State: row.State, InKMS: row.inKMS(), Published: row.published(tenancy.Now(ctx)),
			CreatedAt: row.CreatedAt, ActivatedAt: row.ActivatedAt, RetiredAt: row.RetiredAt,
		}
		if byOperator(ctx) {
			key.KMSKey = row.KMSKey
		}
		if due := schedule.due(all, row.Algorithm); row.State == Active && !due.IsZero() {
			key.RotatesAt = &due
		}
		if row.RetiredAt != nil {
			key.PublishedUntil = new(row.RetiredAt.Add(publishedFor))
		}
		list[i] = key
	}
	return list, nil
}

// sortForUse puts the active keys first, for clients that take the first key
// that fits.
func (all rows) sortForUse() {
	rank := func(k *signingKey) int {
		return 2*slices.Index([]State{Active, Next, Retired}, k.State) + slices.Index(Algorithms(), k.Algorithm)
	}
	slices.SortStableFunc(all, func(a, b *signingKey) int { return rank(a) - rank(b) })
}

// byOperator reports whether the control plane or a command is acting. No
// credential of a tenant gives this actor.
func byOperator(ctx context.Context) bool { return audit.ActorOf(ctx).Type == audit.Operator }

func (k *signingKey) target() audit.Target {
	return audit.Target{Type: "key", ID: k.ID, Name: string(k.Algorithm)}
}
