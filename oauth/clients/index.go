package clients

import (
	"context"
	"time"

	"github.com/maypok86/otter/v2"

	"realmgate/internal/cache"
	"realmgate/realms/settings"
	"realmgate/tenancy"
)

const (
	// reuseFor is how long an Index may be patched before every client is read again.
	reuseFor = 5 * time.Minute
	// keptClients bounds the indexes that a node keeps for patching. A warm realm's costs nothing more.
	keptClients = 50_000
	// mostPatched is the number of changed clients beyond which one query for all is as good.
	mostPatched = 500
)

// Index is a warm realm's clients.
type Index struct {
	byID map[string]*indexed
	// origins holds every active client's CORS origins, and anyPort the loopback
	// ones whose port is free.
	origins, anyPort map[string]bool
	serviceNames     map[string]bool
	// readAt is when all clients were last read.
	readAt time.Time
}

// indexed is a client with what is slow to derive from it. Successive indexes share it.
type indexed struct {
	Client
	origins, anyPort []string
}

func newIndexed(c Client) *indexed {
	entry := &indexed{Client: c, origins: c.origins()}
	for _, origin := range entry.origins {
		if portless := withoutLoopbackPort(origin); portless != "" && c.IsPublic() {
			entry.anyPort = append(entry.anyPort, portless)
		}
	}
	return entry
}

// database tells a realm's database from the one that a restore has replaced, whose rows can bear the same times.
type database struct {
	realmID    string
	generation int64
}

// newLastIndexes holds each realm's latest Index beyond the change that empties the realm's cache.
func newLastIndexes() cache.Of[database, *Index] {
	return otter.Must(&otter.Options[database, *Index]{
		MaximumWeight:    keptClients,
		Weigher:          func(_ database, i *Index) uint32 { return uint32(min(len(i.byID), keptClients)) + 1 }, //nolint:gosec // bounded
		ExpiryCalculator: otter.ExpiryWriting[database, *Index](reuseFor),
	})
}

// loadIndex reads only the clients that have changed since the realm's last Index.
func (s *Service) loadIndex(ctx context.Context) (*Index, error) {
	general, err := s.settings.General.Get(ctx)
	if err != nil {
		return nil, err
	}
	realm, now := tenancy.Current(ctx), tenancy.Now(ctx)
	key := database{realm.ID, realm.Generation}
	index := &Index{
		byID: map[string]*indexed{}, origins: map[string]bool{}, anyPort: map[string]bool{}, serviceNames: map[string]bool{}, readAt: now,
	}
	query := tenancy.DB(ctx)
	if last, ok := s.lastIndexes.GetIfPresent(key); ok && now.Sub(last.readAt) < reuseFor {
		kept, changed, err := last.compare(ctx)
		if err != nil {
			return nil, err
		}
		if len(changed) <= mostPatched {
			index.byID, index.readAt = make(map[string]*indexed, len(kept)+len(changed)), last.readAt
			query = query.Where("client_id IN ?", changed)
			for _, entry := range kept {
				index.add(entry, general)
			}
		}
	}
	var rows []row
	if err := query.Find(&rows).Error; err != nil {
		return nil, err
	}
	for _, r := range rows {
		index.add(newIndexed(r.client(now)), general)
	}
	if !tenancy.InTx(ctx) { // or it could hold rows that are never committed
		s.lastIndexes.Set(key, index)
	}
	return index, nil
}

// compare sorts the stored clients into those that the index has as they are, and the IDs
// of the rest. It compares times for equality, so the nodes' clocks need not agree.
func (i *Index) compare(ctx context.Context) (kept []*indexed, changed []string, err error) {
	rows, err := tenancy.DB(ctx).Raw("SELECT client_id, updated_at FROM clients").Rows()
	if err != nil {
		return nil, nil, err
	}
	defer rows.Close()
	var id string
	var updatedAt time.Time
	for rows.Next() {
		if err := rows.Scan(&id, &updatedAt); err != nil {
			return nil, nil, err
		}
		if entry := i.byID[id]; entry != nil && entry.UpdatedAt.Equal(updatedAt) {
			kept = append(kept, entry)
		} else {
			changed = append(changed, id)
		}
	}
	return kept, changed, rows.Err()
}

func (i *Index) add(entry *indexed, general settings.General) {
	if life := entry.lifetimesIn(general); life != entry.life {
		own := *entry // an earlier index may still be serving it
		own.life, entry = life, &own
	}
	i.byID[entry.ClientID] = entry
	if name := entry.ServiceName(); name != "" {
		i.serviceNames[name] = true
	}
	if !entry.IsActive {
		return
	}
	for _, origin := range entry.origins {
		i.origins[origin] = true
	}
	for _, origin := range entry.anyPort {
		i.anyPort[origin] = true
	}
}

// Index returns the realm's clients from memory.
func (s *Service) Index(ctx context.Context) (*Index, error) { return s.index.Get(ctx) }

// Lookup returns an active client from memory, or nil if there is none.
func (s *Service) Lookup(ctx context.Context, clientID string) (*Client, error) {
	index, err := s.Index(ctx)
	if err != nil || !index.Has(clientID) || !index.byID[clientID].IsActive {
		return nil, err
	}
	return &index.byID[clientID].Client, nil
}

// Has reports whether a client exists, active or not.
func (i *Index) Has(clientID string) bool { return i.byID[clientID] != nil }

// HasServiceName reports whether a name, in lower case, is some client's ServiceName.
func (i *Index) HasServiceName(name string) bool { return i.serviceNames[name] }

// AllowsOrigin reports whether any active client allows an origin.
func (i *Index) AllowsOrigin(origin string) bool {
	return i.origins[origin] || i.anyPort[withoutLoopbackPort(origin)]
}
