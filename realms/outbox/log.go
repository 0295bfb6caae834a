package outbox

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/google/uuid"
	"gorm.io/gorm/clause"

	"realmgate/internal/mailer"
	"realmgate/internal/text"
	"realmgate/tenancy"
)

const (
	// keepLog is how long a mail stays in the log.
	keepLog        = 30 * 24 * time.Hour
	maxErrorLength = 300
)

// Kind says what a mail is for.
type Kind string

// The kinds.
const (
	Invite Kind = "invite"
	Reset  Kind = "reset"
	// Link is any other mail that is sent for a link in it, such as one that confirms an address.
	Link Kind = "link"
	// Notice only informs.
	Notice Kind = "notice"
	// unknown is a mail that a binary without the log has queued.
	unknown Kind = "other"
)

// State says what has become of a mail.
type State string

// The states.
const (
	Queued State = "queued"
	Sent   State = "sent"
	Failed State = "failed"
	// refused is stored for a mail that shows as Failed and is still tried, since the
	// server's objection was to the settings, which may be put right.
	refused State = "refused"
)

// logged is a row of the log.
type logged struct {
	// ID sorts by time.
	ID        string
	OutboxID  string
	Recipient string
	Address   string
	Kind      Kind
	State     State
	// Attempts counts those that have ended, so it lags behind the outbox's during one.
	Attempts   int
	LastError  string
	Dismissed  bool
	Sealed     []byte
	WorthUntil time.Time
	CreatedAt  time.Time
	ExpiresAt  time.Time
}

func (logged) TableName() string { return "mail_log" }

// enter adds a mail to the log, unless it is there.
func enter(ctx context.Context, row queued, to string, kind Kind) error {
	id, err := uuid.NewV7()
	if err != nil {
		return err
	}
	now := tenancy.Now(ctx)
	return tenancy.DB(ctx).Clauses(clause.OnConflict{DoNothing: true}).Omit("sealed").Create(&logged{
		ID: id.String(), OutboxID: row.ID, Recipient: row.Recipient, Address: to, Kind: kind, State: Queued,
		WorthUntil: row.ExpiresAt, CreatedAt: now, ExpiresAt: now.Add(keepLog),
	}).Error
}

// supersede gives up the mails in trouble whose link a new one to the same person replaces.
func supersede(ctx context.Context, recipient string, kind Kind) error {
	if kind != Invite && kind != Reset {
		return nil
	}
	const replaced = "recipient = ? AND kind IN ? AND last_error <> ''"
	db, kinds := tenancy.DB(ctx), []Kind{kind, Reset} // an invite ends reset links too
	if err := db.Exec("DELETE FROM outbox WHERE id IN (SELECT outbox_id FROM mail_log WHERE "+replaced+")",
		recipient, kinds).Error; err != nil {
		return err
	}
	return db.Exec("UPDATE mail_log SET state = ?, dismissed = TRUE, sealed = NULL WHERE "+replaced, Failed, recipient, kinds).Error
}

// Withdraw drops the mail of one kind to an address, from the queue and from the log.
// It is for a link that has been called back.
func Withdraw(ctx context.Context, address string, kind Kind) error {
	const matching = "FROM mail_log WHERE recipient = ? AND kind = ?"
	db, recipient := tenancy.DB(ctx), recipientKey(address)
	if err := db.Exec("DELETE FROM outbox WHERE id IN (SELECT outbox_id "+matching+")", recipient, kind).Error; err != nil {
		return err
	}
	return db.Exec("DELETE "+matching, recipient, kind).Error
}

// outcome is how an attempt ended.
type outcome struct {
	state  State
	reason string
}

func (o outcome) final() bool { return o.state == Sent || o.state == Failed }

// settle stores an outcome in the queue and in the log.
func settle(ctx context.Context, row queued, o outcome) error {
	return tenancy.Tx(ctx, func(ctx context.Context) (err error) {
		db := tenancy.DB(ctx)
		if o.final() {
			err = db.Delete(&queued{ID: row.ID}).Error
		} else {
			wait := min(firstRetry<<min(row.Attempts, 16), longestRetry)
			err = db.Model(&queued{ID: row.ID}).Update("due_at", tenancy.Now(ctx).Add(wait)).Error
		}
		if err != nil {
			return err
		}
		entry, columns := logged{State: o.state, Attempts: row.Attempts + 1, LastError: o.reason}, []string{"state", "attempts", "last_error"}
		if o.state == Failed && tenancy.Now(ctx).Before(row.ExpiresAt) {
			entry.Sealed, columns = row.Sealed, append(columns, "sealed")
		}
		return db.Model(&logged{}).Where("outbox_id = ?", row.ID).Select(columns).Updates(entry).Error
	})
}

// lapsed is the outcome for a mail that is no longer worth delivering. It keeps the last reason.
func lapsed(ctx context.Context, row queued) (outcome, error) {
	var last []string
	err := tenancy.DB(ctx).Model(&logged{}).Where("outbox_id = ?", row.ID).Pluck("last_error", &last).Error
	return outcome{Failed, strings.TrimSpace("It expired before it could be delivered. " + strings.Join(last, ""))}, err
}

// failure is the outcome of an attempt that ended in err.
func (s *Service) failure(ctx context.Context, err error) outcome {
	o := outcome{state: Queued, reason: text.Clip(s.explain(ctx, err), maxErrorLength)}
	if refusal, ok := errors.AsType[*mailer.Refusal](err); mailer.Permanent(err) {
		o.state = Failed
	} else if ok && refusal.Code >= 500 {
		o.state = refused
	}
	return o
}

// explain gives the cause of a failure to the realm's admins. Of the operator's server,
// a tenant learns only what it said of the mail.
func (s *Service) explain(ctx context.Context, err error) string {
	route, routeErr := s.Route(ctx)
	if routeErr == nil && (route == OwnServer || route == Nowhere || tenancy.Current(ctx).IsControlPlane()) {
		return err.Error()
	}
	const advice = "Tell whoever runs this service."
	switch refusal, ok := errors.AsType[*mailer.Refusal](err); {
	case !ok || route != SharedServer:
		return "The shared mail server could not be reached. " + advice
	case refusal.OfMail:
		return strings.ReplaceAll(refusal.Error(), s.deployment.SMTP.Host, "the shared server")
	default:
		return fmt.Sprintf("%d The shared mail server refused the service's sign-in or sender. %s", refusal.Code, advice)
	}
}
