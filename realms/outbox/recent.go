package outbox

import (
	"context"
	"time"

	"gorm.io/gorm"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// Mail is a recent mail, without its content.
type Mail struct {
	ID            string `json:"Id"`
	To            string `gorm:"column:address"`
	Kind          Kind   `enum:"invite,reset,link,notice,other"`
	State         State  `enum:"queued,sent,failed" doc:"A queued mail with a LastError is delayed."`
	LastError     string `doc:"Why the last attempt failed. Empty once the mail is sent."`
	Attempts      int
	CreatedAt     time.Time
	NextAttemptAt *time.Time `doc:"When it is tried again by itself."`
	CanRetry      bool       `doc:"False once it is sent, or its link has expired, ended or been replaced."`
	Dismissed     bool       `doc:"An admin, or a newer link, has taken its failure off the pages."`
}

// Filter narrows the list of recent mail.
type Filter struct {
	State State  `query:"state" enum:"queued,sent,failed"`
	To    string `query:"to" maxLength:"320" doc:"A whole address, in any letter case."`
}

// Trouble is the mail that failed or is delayed, and that nobody has dismissed.
type Trouble struct {
	Count int64
	// Latest holds the newest few.
	Latest []Mail
}

const (
	troubleShown = 5
	inTrouble    = "last_error <> '' AND NOT dismissed"
)

var errNoMail = problem.NotFound("Mail.NotFound", "There is no such mail. The log keeps a mail for 30 days.")

// recent is the log as Mail shows it. A binary without the log removes a mail from the
// queue and leaves no outcome; such a mail counts as sent.
func recent(ctx context.Context, log *gorm.DB) *gorm.DB {
	const ended = "state <> 'failed' AND outbox.id IS NULL"
	shown := tenancy.DB(ctx).Table("(?) AS entry", log.Table("mail_log")).Joins("LEFT JOIN outbox ON outbox.id = outbox_id").Select(`
		entry.id, address, kind, entry.attempts, created_at, dismissed, due_at AS next_attempt_at,
		CASE WHEN `+ended+` THEN 'sent' WHEN state = 'refused' THEN 'failed' ELSE state END AS state,
		CASE WHEN `+ended+` THEN '' ELSE last_error END AS last_error,
		(last_error <> '' AND worth_until > ? AND (entry.sealed IS NOT NULL OR outbox.id IS NOT NULL)
			AND `+worthResending()+`) AS can_retry`, tenancy.Now(ctx))
	return tenancy.DB(ctx).Table("(?) AS mails", shown)
}

func newestFirst() paging.Order[Mail] {
	return paging.Order[Mail]{Column: "id", Descending: true, Key: func(m Mail) string { return m.ID }}
}

func addressedTo(ctx context.Context, address string) *gorm.DB {
	if address == "" {
		return tenancy.DB(ctx)
	}
	return tenancy.DB(ctx).Where("recipient = ?", recipientKey(address))
}

// Recent lists the mail of the last 30 days, newest first.
func Recent(ctx context.Context, filter Filter, q paging.Query) (paging.List[Mail], error) {
	db := paging.Containing(recent(ctx, addressedTo(ctx, filter.To)), q.Q, "address")
	if filter.State != "" {
		db = db.Where("state = ?", filter.State)
	}
	return paging.Find(db, q, newestFirst())
}

// TroubleOf returns the trouble with mail to an address, or for "" with all mail.
// The caller checks the right to see addresses.
func TroubleOf(ctx context.Context, address string) (Trouble, error) {
	db := recent(ctx, addressedTo(ctx, address).Where(inTrouble)).Where("last_error <> ''")
	list, err := paging.Find(db, paging.Query{Limit: troubleShown}, newestFirst())
	return Trouble{Count: list.TotalCount, Latest: list.Items}, err
}

func findMail(ctx context.Context, id string) (Mail, error) {
	var found []Mail
	if err := recent(ctx, tenancy.DB(ctx).Where("id = ?", id)).Find(&found).Error; err != nil {
		return Mail{}, err
	}
	if len(found) == 0 {
		return Mail{}, errNoMail
	}
	return found[0], nil
}

// changeLog runs change under the realm's lock and audits it. The record names no
// address, since erasing a person would not find it there.
func changeLog(ctx context.Context, action, id string, change func(context.Context) error) error {
	if err := rbac.Require(ctx, rbac.UserWrite); err != nil {
		return err
	}
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.Lock(ctx); err != nil {
			return err
		}
		if err := change(ctx); err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: action, Target: audit.Target{Type: "mail", ID: id}})
	})
}

// retry has a mail that failed or is delayed tried again now.
func retry(ctx context.Context, id string) (retried Mail, err error) {
	err = changeLog(ctx, "mail.retry", id, func(ctx context.Context) error {
		m, err := findMail(ctx, id)
		switch {
		case err != nil:
			return err
		case m.State == Sent:
			return problem.Conflict("Mail.NotRetryable", "This mail has been sent.")
		case m.LastError != "" && !m.CanRetry:
			return problem.Conflict("Mail.NotRetryable", "This mail is out of date, or its link has ended. Send a new link instead.")
		}
		if err := requeue(ctx, "mail_log.id = ?", id); err != nil {
			return err
		}
		retried, err = findMail(ctx, id)
		return err
	})
	return retried, err
}

// retryAll is retry for all mail in trouble that can be tried again.
func retryAll(ctx context.Context) error {
	return changeLog(ctx, "mail.retry_all", "", func(ctx context.Context) error { return requeue(ctx, "dismissed = ?", false) })
}

// requeue leaves alone a mail that a node is sending at this moment, which would go out twice.
func requeue[T string | bool](ctx context.Context, condition string, value T) error {
	db, now := tenancy.DB(ctx), tenancy.Now(ctx)
	chosen := "last_error <> '' AND worth_until > ? AND " + worthResending() + " AND " + condition
	err := db.Exec(`INSERT INTO outbox (id, recipient, sealed, attempts, due_at, expires_at)
		SELECT outbox_id, recipient, sealed, attempts, created_at, worth_until FROM mail_log
		WHERE sealed IS NOT NULL AND `+chosen, now, value).Error
	if err != nil {
		return err
	}
	err = db.Exec("UPDATE outbox SET due_at = ? WHERE (id, attempts) IN (SELECT outbox_id, attempts FROM mail_log WHERE "+chosen+")",
		now, now, value).Error
	if err != nil {
		return err
	}
	err = db.Exec(`UPDATE mail_log SET state = 'queued', last_error = '', dismissed = FALSE, sealed = NULL
		WHERE outbox_id IN (SELECT id FROM outbox) AND `+chosen, now, value).Error
	if err != nil {
		return err
	}
	return tenancy.Schedule(ctx, Job, now)
}

// dismiss takes a mail's failure off the pages. It stays in the list.
func dismiss(ctx context.Context, id string) error {
	return changeLog(ctx, "mail.dismiss", id, func(ctx context.Context) error {
		marked := tenancy.DB(ctx).Model(&logged{}).Where("id = ?", id).Update("dismissed", true)
		if marked.Error == nil && marked.RowsAffected == 0 {
			return errNoMail
		}
		return marked.Error
	})
}
