package quotas

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"realmgate/internal/problem"
	"realmgate/tenancy"
)

const (
	day = 24 * time.Hour
	// stocksPerWindow is into how many parts nodes divide a minute's tokens. It is
	// the most writes that the quota costs in a minute.
	stocksPerWindow = 100
)

// counter is a row of limit_counters, the table of all that is counted for a time.
type counter struct {
	Hits      int64
	ExpiresAt time.Time
}

func counterID(kind string, name Name, detail int64) string {
	return fmt.Sprintf("quota:%s:%s:%d", kind, name, detail)
}

// add counts n more, in a new window that lasts until ends if the last one is over. It needs a transaction.
func add(ctx context.Context, id string, n int64, ends time.Time) (counter, error) {
	now := tenancy.Now(ctx)
	err := tenancy.DB(ctx).Exec(`INSERT INTO limit_counters AS c (id, hits, user_id, expires_at) VALUES (?, ?, '', ?)
		ON CONFLICT (id) DO UPDATE SET
			hits = CASE WHEN c.expires_at > ? THEN c.hits + excluded.hits ELSE excluded.hits END,
			expires_at = CASE WHEN c.expires_at > ? THEN c.expires_at ELSE excluded.expires_at END`, id, n, ends, now, now).Error
	if err != nil {
		return counter{}, err
	}
	return readSince(ctx, id, now)
}

func readSince(ctx context.Context, id string, now time.Time) (c counter, err error) {
	err = tenancy.DB(ctx).Table("limit_counters").Where("id = ? AND expires_at > ?", id, now).Limit(1).Find(&c).Error
	return c, err
}

func usedUp(wait time.Duration, detail string) error {
	refusal := problem.New(http.StatusTooManyRequests, Code, "%s", detail)
	refusal.RetryAfter = max(wait+time.Second-1, time.Second).Truncate(time.Second)
	return refusal
}

func mailsOn(at time.Time) (id string, midnight time.Time) {
	start := at.Truncate(day)
	return counterID("used", mailsPerDay, start.Unix()), start.Add(day)
}

// LimitsMail reports whether TakeMail has anything to count.
func LimitsMail(ctx context.Context) (bool, error) {
	q, err := current(ctx)
	return q.MailsPerDay > 0, err
}

// TakeMail counts a mail that is to go out at a time, or refuses it with a 429 that lasts until
// that day ends in UTC. Call it as a transaction commits, after audit.Hold: that lock makes it
// exact, and comes last in every transaction.
func TakeMail(ctx context.Context, at time.Time) error {
	q, err := current(ctx)
	if err != nil || q.MailsPerDay == 0 {
		return err
	}
	id, midnight := mailsOn(at)
	sent, err := readSince(ctx, id, tenancy.Now(ctx))
	if err != nil {
		return err
	}
	if sent.Hits >= q.MailsPerDay {
		return usedUp(midnight.Sub(at), "No more mail can be sent today, as the quota for it is used up. Try again after midnight UTC.")
	}
	if sent, err = add(ctx, id, 1, midnight); err != nil || sent.Hits < q.MailsPerDay {
		return err
	}
	return raise(ctx, mailsPerDay, q.MailsPerDay)
}

// tokenWanted carries the realm's quota from TakeToken to the node's Service.
type tokenWanted struct{ limit int64 }

// TakeToken counts an access token, or refuses it with a 429. Call it outside transactions,
// and before the code or refresh token that was presented is spent.
func TakeToken(ctx context.Context) error {
	q, err := current(ctx)
	if err != nil || q.TokensPerMinute == 0 {
		return err
	}
	return tenancy.Publish(ctx, tokenWanted{q.TokensPerMinute})
}

// stock is the part of a minute's tokens that this node has taken from the shared counter.
type stock struct {
	// held is a lock that a request can give up waiting for.
	held        chan struct{}
	limit, left int64
	// last is set when the shared counter has no more to give.
	last bool
	ends time.Time
}

func (s *Service) takeToken(ctx context.Context, wanted tokenWanted) error {
	st, _ := s.stocks.ComputeIfAbsent(tenancy.Current(ctx).ID, func() (*stock, bool) { return &stock{held: make(chan struct{}, 1)}, false })
	select {
	case st.held <- struct{}{}:
		defer func() { <-st.held }()
	case <-ctx.Done():
		return problem.Unavailable(ctx.Err())
	}
	now := tenancy.Now(ctx)
	if st.limit != wanted.limit || !now.Before(st.ends) || (st.left == 0 && !st.last) {
		if err := st.refill(ctx, wanted.limit); err != nil {
			return err
		}
	}
	if st.left == 0 {
		return usedUp(st.ends.Sub(now), "The realm has used up its quota of tokens for this minute.")
	}
	st.left--
	return nil
}

func (st *stock) refill(ctx context.Context, limit int64) error {
	part := max(limit/stocksPerWindow, 1)
	var c counter
	err := tenancy.Tx(ctx, func(ctx context.Context) (err error) {
		id := counterID("used", tokensPerMinute, 0)
		if c, err = add(ctx, id, part, tenancy.Now(ctx).Add(time.Minute)); err != nil || c.Hits < limit {
			return err
		}
		// What was asked for in vain must not count against a quota that is raised.
		surplus := min(c.Hits-limit, part)
		if part -= surplus; surplus > 0 {
			err = tenancy.DB(ctx).Exec("UPDATE limit_counters SET hits = hits - ? WHERE id = ?", surplus, id).Error
		}
		if err != nil || part == 0 {
			return err
		}
		return raise(ctx, tokensPerMinute, limit)
	})
	if err == nil {
		st.limit, st.left, st.last, st.ends = limit, part, c.Hits >= limit, c.ExpiresAt
	}
	return err
}
