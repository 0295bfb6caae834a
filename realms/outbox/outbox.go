// Package outbox queues a realm's mail in its database, sealed, and delivers it
// in the background. Queuing is part of the caller's transaction, so a mail
// server that is down delays mail and fails nothing. A log tells admins what became
// of each mail, and lets them try one again.
package outbox

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"net/mail"
	"path/filepath"
	"time"

	"github.com/google/uuid"
	"gorm.io/gorm"

	"realmgate/configs"
	"realmgate/internal/mailer"
	"realmgate/internal/ratelimit"
	"realmgate/internal/secret"
	"realmgate/internal/text"
	"realmgate/internal/turns"
	"realmgate/realms/settings"
	"realmgate/templates"
	"realmgate/tenancy"
)

// Job names the background job that runs Deliver.
const Job = "mail"

const (
	sealPurpose = "outbox"
	sendTimeout = 20 * time.Second
	// lease hides a claimed mail from other nodes for longer than sending can take.
	lease         = 3 * sendTimeout
	firstRetry    = 2 * time.Second
	longestRetry  = 10 * time.Minute
	mailsPerBatch = 50
)

type queued struct {
	ID        string
	Recipient string
	Sealed    []byte
	Attempts  int
	DueAt     time.Time
	ExpiresAt time.Time
}

func (queued) TableName() string { return "outbox" }

type content struct{ To, Subject, Text, HTML string }

// Service is the current realm's outbox.
type Service struct {
	deployment configs.Settings
	settings   *settings.Service
	renderer   *templates.Renderer
	log        *slog.Logger
	speech     Speech
	counts     *ratelimit.Table
}

// NewService returns a Service.
func NewService(deployment configs.Settings, config *settings.Service, renderer *templates.Renderer, log *slog.Logger) *Service {
	return &Service{deployment: deployment, settings: config, renderer: renderer, log: log, counts: ratelimit.NewTable(boundedKeys)}
}

// Enabled reports whether the realm's mail has anywhere to go.
func (s *Service) Enabled(ctx context.Context) (bool, error) {
	sender, _, err := s.transport(ctx)
	return sender != nil, err
}

// Queue adds a mail that is worth delivering until expiresAt. It does nothing
// when mail is not set up.
func (s *Service) Queue(ctx context.Context, to string, m templates.Mail, expiresAt time.Time) error {
	if m.ActionURL == "" {
		return s.QueueAs(ctx, Notice, to, m, expiresAt)
	}
	return s.QueueAs(ctx, Link, to, m, expiresAt)
}

// QueueAs is Queue for a mail whose kind the caller knows better.
func (s *Service) QueueAs(ctx context.Context, kind Kind, to string, m templates.Mail, expiresAt time.Time) error {
	if enabled, err := s.Enabled(ctx); !enabled || err != nil {
		return err
	}
	if admitted, err := s.admit(ctx, kind, to); !admitted {
		return err
	}
	m, err := s.worded(ctx, to, m)
	if err != nil {
		return err
	}
	c, err := s.render(ctx, to, m)
	if err != nil {
		return err
	}
	key, err := tenancy.Key(ctx)
	if err != nil {
		return err
	}
	plain, err := json.Marshal(c)
	if err != nil {
		return err
	}
	row := queued{ID: uuid.NewString(), Recipient: recipientKey(to), Sealed: key.Seal(sealPurpose, plain), DueAt: tenancy.Now(ctx), ExpiresAt: expiresAt}
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.DB(ctx).Create(&row).Error; err != nil {
			return err
		}
		err := cmp.Or(supersede(ctx, row.Recipient, kind), enter(ctx, row, to, kind), noteLink(ctx, row.ID, m.ActionURL), charge(ctx, row, kind))
		if err != nil {
			return err
		}
		return tenancy.Schedule(ctx, Job, row.DueAt)
	})
}

// Forget drops the mail to an address, from the queue and from the log. It is part of erasing a person.
func Forget(ctx context.Context, address string) error {
	db := tenancy.DB(ctx).Where("recipient = ?", recipientKey(address)).Session(&gorm.Session{})
	return cmp.Or(db.Delete(&queued{}).Error, db.Delete(&logged{}).Error)
}

func recipientKey(address string) string { return secret.Hash(text.Fold(address)) }

func (s *Service) render(ctx context.Context, to string, m templates.Mail) (content, error) {
	brand, err := s.settings.Brand(ctx)
	if err != nil {
		return content{}, err
	}
	if brand.LogoURL != "" {
		brand.LogoURL = tenancy.PrimaryOrigin(ctx) + brand.LogoURL
	}
	c := content{To: to, Subject: m.Subject}
	c.Text, c.HTML, err = s.renderer.Mail(brand, m)
	return c, err
}

// Deliver sends the mail that is due, and returns when more will be.
func (s *Service) Deliver(ctx context.Context) (time.Time, error) {
	var due []queued
	if err := tenancy.DB(ctx).Where("due_at <= ?", tenancy.Now(ctx)).Order("due_at").Limit(mailsPerBatch).Find(&due).Error; err != nil {
		return time.Time{}, err
	}
	for _, row := range due {
		if deadline, ok := ctx.Deadline(); ok && time.Until(deadline) < sendTimeout+time.Second {
			break
		}
		if err := s.attempt(ctx, row); err != nil {
			return time.Time{}, err
		}
	}
	var next []time.Time
	if err := tenancy.DB(ctx).Model(&queued{}).Order("due_at").Limit(1).Pluck("due_at", &next).Error; err != nil || len(next) == 0 {
		return time.Time{}, err
	}
	return next[0], nil
}

func (s *Service) attempt(ctx context.Context, row queued) error {
	c, failure := unseal(ctx, row)
	if claimed, err := claim(ctx, row, c.To); err != nil || !claimed {
		return err
	}
	log := s.log.With("realm", tenancy.Current(ctx).Slug, "mail_id", row.ID)
	if tenancy.Now(ctx).After(row.ExpiresAt) {
		log.Error("a mail expired before it could be delivered")
		o, err := lapsed(ctx, row)
		if err != nil {
			return err
		}
		return settle(ctx, row, o)
	}
	if ended, err := linkEnded(ctx, row); err != nil {
		return err
	} else if ended {
		return settle(ctx, row, outcome{Failed, "Its link has ended, so it was not tried again."})
	}
	if failure == nil {
		failure = s.handOver(ctx, row.ID, c)
	}
	// The outcome is stored even during a shutdown, or the mail would wait out its lease.
	ctx = context.WithoutCancel(ctx)
	switch {
	case failure == nil:
		return cmp.Or(settle(ctx, row, outcome{state: Sent}), tenancy.Publish(ctx, Accepted{}))
	case mailer.Permanent(failure):
		log.Error("the mail server refused a mail for good", "error", failure)
	default:
		log.Warn("a mail could not be delivered and will be tried again", "error", failure)
	}
	return settle(ctx, row, s.failure(ctx, failure))
}

// claim hides a mail from other nodes, unless one of them was first.
func claim(ctx context.Context, row queued, to string) (claimed bool, err error) {
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		taken := tenancy.DB(ctx).Model(&queued{ID: row.ID}).Where("attempts = ? AND due_at <= ?", row.Attempts, tenancy.Now(ctx)).
			Updates(queued{Attempts: row.Attempts + 1, DueAt: tenancy.Now(ctx).Add(lease)})
		if claimed = taken.RowsAffected == 1; taken.Error != nil || !claimed {
			return taken.Error
		}
		return enter(ctx, row, to, unknown)
	})
	return claimed, err
}

func unseal(ctx context.Context, row queued) (c content, err error) {
	key, err := tenancy.Key(ctx)
	if err != nil {
		return c, err
	}
	plain, err := key.Open(sealPurpose, row.Sealed)
	if err == nil {
		err = json.Unmarshal(plain, &c)
	}
	return c, err
}

func (s *Service) handOver(ctx context.Context, id string, c content) error {
	sender, from, err := s.transport(ctx)
	if err != nil {
		return err
	}
	if sender == nil {
		return errors.New("no mail server is set up")
	}
	_, toFolder := sender.(mailer.Folder)
	if err := tenancy.Publish(ctx, Handover{To: c.To, ToOwnServer: !toFolder && sender != mailer.Sender(s.deployment.SMTP)}); err != nil {
		return err
	}
	turns.Outside(ctx)
	ctx, cancel := context.WithTimeout(ctx, sendTimeout)
	defer cancel()
	return sender.Send(ctx, mailer.Message{ID: id, From: from, To: c.To, Subject: c.Subject, Text: c.Text, HTML: c.HTML})
}

// transport returns a nil Sender when mail is not set up.
func (s *Service) transport(ctx context.Context) (mailer.Sender, mail.Address, error) {
	brand, err := s.settings.Brand(ctx)
	if err != nil {
		return nil, mail.Address{}, err
	}
	// A realm that has its own server never falls back to the deployment's.
	own, from, err := s.settings.MailServer(ctx)
	if err != nil {
		return nil, from, err
	}
	if own != nil {
		return own, mail.Address{Name: cmp.Or(from.Name, brand.Name), Address: from.Address}, nil
	}
	from = mail.Address{Name: brand.Name, Address: "no-reply@" + tenancy.Current(ctx).PrimaryDomain}
	if set := s.deployment.MailFrom; set != nil {
		from = mail.Address{Name: cmp.Or(set.Name, brand.Name), Address: set.Address}
	}
	switch {
	case s.deployment.SMTP != nil:
		return s.deployment.SMTP, from, nil
	case s.deployment.Production:
		return nil, from, nil
	}
	return mailer.Folder(filepath.Join(s.deployment.DataDir, "mail")), from, nil
}
