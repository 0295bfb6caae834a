package limits

import (
	"context"
	"time"

	"realmgate/tenancy"
)

// Record is what earlier failures hold against a sign-in.
type Record struct {
	// Wait is above zero while one of the counters is used up.
	Wait time.Duration
	// Locked is set while failures at any secret lock the account.
	Locked bool
	// Clean says that there is nothing to Clear or Forgive.
	Clean bool
}

// RecordOf is Check and LockedUntil in one read, for the path of every sign-in.
func (s *Service) RecordOf(ctx context.Context, userID string, keys ...Key) (Record, error) {
	ids, limitOf := make([]string, len(keys)), map[string]Limit{"": Lockout}
	for i, k := range keys {
		id, err := k.id(ctx)
		if err != nil {
			return Record{}, err
		}
		ids[i], limitOf[id] = id, k.Limit
	}
	var rows []struct {
		ID        string
		Hits      int
		ExpiresAt time.Time
	}
	err := tenancy.DB(ctx).Raw(`SELECT id, hits, expires_at FROM limit_counters WHERE id IN ?
		UNION ALL SELECT '', hits, expires_at FROM lockouts WHERE user_id = ?`, ids, userID).Scan(&rows).Error
	if err != nil {
		return Record{}, err
	}
	record := Record{Clean: len(rows) == 0}
	for _, row := range rows {
		rule, err := s.rule(ctx, limitOf[row.ID])
		if err != nil {
			return Record{}, err
		}
		switch left := row.ExpiresAt.Sub(tenancy.Now(ctx)); {
		case row.Hits < rule.Max || left <= 0:
		case row.ID == "":
			record.Locked = true
		default:
			record.Wait = max(record.Wait, left)
		}
	}
	return record, nil
}
