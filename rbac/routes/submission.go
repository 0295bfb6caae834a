package routes

import (
	"cmp"
	"context"
	"errors"
	"time"

	"realmgate/internal/problem"
	"realmgate/internal/seal"
	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	submissionTable = "submissions"
	// maxAnonymous is about the most rows that callers who are not signed in can hold in a realm.
	maxAnonymous = 2000
	// callerBytes and realmBytes bound the answers that are kept for one user or client, and for
	// a whole realm. The oldest go first, and a repeat of one is told that it was done.
	callerBytes = 16 << 20
	realmBytes  = 128 << 20
	// largeAnswer is the size from which an answer makes room at once.
	largeAnswer = 64 << 10
	// refusalLifetime lets the repeats that wait beside a refused request read its answer.
	refusalLifetime = time.Minute
	// leaseMargin follows a request's deadline, for storing its answer and for clocks that differ.
	leaseMargin = 15 * time.Second
	maxWait     = 2 * time.Minute
)

var (
	errTaken     = errors.New("another request holds this submission")
	errStillAtIt = problem.Conflict("Request.InProgress",
		"The first attempt is still running, so this one did nothing. Try again in a moment.")
	errKeyReused = problem.Conflict("Request.IdempotencyKeyReused",
		"This Idempotency-Key was used for another request. Give each request its own.")
	errAnswerGone = problem.Conflict("Request.AlreadyDone",
		"This was already done, and was not done again. Its answer, with any secret in it, is no longer kept.")
)

type submissionState string

const (
	running  submissionState = "running"
	answered submissionState = "answered"
	refused  submissionState = "refused"
)

// submission is a request that may be sent more than once.
type submission struct {
	id string
	// key seals the answer. It comes of what the caller sends, so the server alone can't open one.
	key seal.Key
	// fingerprint tells two requests under one id apart.
	fingerprint string
	anonymous   bool
	// keep is how long the answer is kept, and remember how long a repeat is still known as one.
	keep, remember time.Duration
}

type submissionRow struct {
	ID          string
	RequestID   string
	Fingerprint string
	State       submissionState
	Sealed      []byte
	// HeldUntil ends the lease of a running request, or the keeping of its answer.
	HeldUntil time.Time
	ExpiresAt time.Time
}

// claim makes the current request the first, or returns errTaken.
func (s *submission) claim(ctx context.Context, deadline time.Time) error {
	lease := tenancy.Now(ctx).Add(time.Until(deadline) + leaseMargin)
	var caller string
	if p := rbac.From(ctx); p != nil && !s.anonymous {
		caller = cmp.Or(p.UserID, p.ClientID, string(p.Credential))
	}
	claimed := tenancy.DB(ctx).Exec(`INSERT INTO submissions AS s
		(id, request_id, fingerprint, anonymous, caller, state, held_until, expires_at)
		VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (id) DO UPDATE SET state = s.state WHERE s.request_id = ?`,
		s.id, web.From(ctx).ID, s.fingerprint, s.anonymous, caller, running, lease, lease.Add(s.remember), web.From(ctx).ID)
	if claimed.Error == nil && claimed.RowsAffected == 0 {
		return errTaken
	}
	return claimed.Error
}

// first waits for an earlier request with this id to end, and returns its row. It
// returns nil if the work is still to do. A refusal is shared only among requests
// that overlap, so that trying again later does try again.
func (s *submission) first(ctx context.Context, overlaps bool) (*submissionRow, error) {
	giveUp := time.Now().Add(maxWait)
	if deadline, ok := ctx.Deadline(); ok && deadline.Before(giveUp) {
		giveUp = deadline.Add(-time.Second)
	}
	for pause := 10 * time.Millisecond; ; pause, overlaps = min(2*pause, 250*time.Millisecond), true {
		var row submissionRow
		if found := tenancy.DB(ctx).Table(submissionTable).Where("id = ?", s.id).Find(&row); found.RowsAffected == 0 {
			return nil, found.Error
		}
		switch now := tenancy.Now(ctx); {
		case !now.Before(row.ExpiresAt), row.State == refused && (!overlaps || row.Fingerprint != s.fingerprint):
			return nil, row.release(ctx)
		case row.Fingerprint != s.fingerprint && s.anonymous:
			// No limit counts this attempt, so it must be the only guess at the password or code in the first.
			voided := tenancy.DB(ctx).Exec("UPDATE submissions SET fingerprint = '' WHERE id = ? AND fingerprint <> ''", s.id)
			return nil, cmp.Or[error](voided.Error, errKeyReused)
		case row.Fingerprint != s.fingerprint:
			return nil, errKeyReused
		case row.State != running:
			return &row, nil
		case !now.Before(row.HeldUntil): // its node died
			if done, err := changedAnything(ctx, row.RequestID); done || err != nil {
				return &row, err
			}
			return nil, row.release(ctx)
		case time.Now().After(giveUp):
			return nil, errStillAtIt
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (row *submissionRow) release(ctx context.Context) error {
	return tenancy.DB(ctx).Exec("DELETE FROM submissions WHERE id = ? AND request_id = ?", row.ID, row.RequestID).Error
}

// changedAnything asks the audit log, since a change and its record commit together.
func changedAnything(ctx context.Context, requestID string) (bool, error) {
	events, err := recent(ctx, audit.Filter{RequestID: requestID, Outcome: audit.Success})
	return len(events) > 0, err
}

// settle stores the answer to the request that holds the claim.
func (s *submission) settle(ctx context.Context, state submissionState, sealed []byte, remember time.Duration) error {
	now := tenancy.Now(ctx)
	err := tenancy.DB(ctx).Exec(`UPDATE submissions SET state = ?, sealed = ?, answered_at = ?, held_until = ?, expires_at = ?
		WHERE id = ? AND request_id = ?`,
		state, sealed, now, now.Add(min(s.keep, remember)), now.Add(remember), s.id, web.From(ctx).ID).Error
	// One submission in 64 makes room, and no caller can tell which.
	if err == nil && (s.id[0] == 'A' || len(sealed) > largeAnswer) {
		err = tidySubmissions(ctx)
	}
	return err
}

// tidySubmissions erases the answers that have run out or exceed their bytes, and holds strangers to maxAnonymous rows.
func tidySubmissions(ctx context.Context) error {
	db, now := tenancy.DB(ctx), tenancy.Now(ctx)
	return errors.Join(
		db.Exec("DELETE FROM submissions WHERE expires_at <= ?", now).Error,
		db.Exec("UPDATE submissions SET sealed = NULL WHERE held_until <= ? AND sealed IS NOT NULL", now).Error,
		eraseBeyond(ctx, "PARTITION BY caller", callerBytes),
		eraseBeyond(ctx, "", realmBytes),
		db.Exec(`DELETE FROM submissions WHERE anonymous AND expires_at <=
			(SELECT expires_at FROM submissions WHERE anonymous ORDER BY expires_at DESC LIMIT 1 OFFSET ?)`, maxAnonymous).Error)
}

func eraseBeyond(ctx context.Context, partition string, bytes int) error {
	return tenancy.DB(ctx).Exec(`UPDATE submissions SET sealed = NULL WHERE id IN (SELECT id FROM
		(SELECT id, SUM(LENGTH(sealed)) OVER (`+partition+` ORDER BY answered_at DESC, id) AS kept FROM submissions WHERE sealed IS NOT NULL)
		AS answers WHERE kept > ?)`, bytes).Error
}

// sweepSubmissions asks to run again while any answer is still kept.
func sweepSubmissions(ctx context.Context) (time.Time, error) {
	if err := tidySubmissions(ctx); err != nil {
		return time.Time{}, err
	}
	var last []time.Time
	err := tenancy.DB(ctx).Table(submissionTable).Where("sealed IS NOT NULL").
		Order("held_until DESC").Limit(1).Pluck("held_until", &last).Error
	if err != nil || len(last) == 0 {
		return time.Time{}, err
	}
	return last[0], nil
}
