// Package connlog keeps each connection's recent sign-ins, SCIM calls and syncs, for the
// admin who has to mend it. A connection is a provider or a SCIM directory.
//
// Failures and successes are bounded apart, so a busy day can't push a failure out.
// Callers pass no secret, and nothing that was typed into a password form.
package connlog

import (
	"context"
	"time"

	"github.com/google/uuid"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/internal/web"
	"realmgate/tenancy"
)

const (
	// Kept is how many failures, and how many successes, a connection keeps.
	Kept     = 100
	lifetime = 30 * 24 * time.Hour
	maxText  = 600
)

// Kind is what an entry is about.
type Kind string

// The kinds.
const (
	SignIn Kind = "sign-in"
	Test   Kind = "test"
	SCIM   Kind = "scim"
	Sync   Kind = "sync"
)

// ConnectionEvent is one entry of the log.
type ConnectionEvent struct {
	ID         string `json:"Id"`
	OccurredAt time.Time
	Kind       Kind   `enum:"sign-in,test,scim,sync"`
	Summary    string `doc:"What was tried."`
	Person     string `doc:"The user name or email that it concerned, if one is known."`
	Failed     bool
	Code       string `doc:"Empty for a success, as are Cause and Fix."`
	Cause      string
	Fix        string
	RequestID  string `json:"RequestId"`

	ConnectionID string    `json:"-"`
	PersonKey    string    `json:"-"`
	ExpiresAt    time.Time `json:"-"`
}

// TableName is for gorm.
func (ConnectionEvent) TableName() string { return "connection_log" }

// Failing returns the event with a failure's code and cause, and with what to do about it.
func (e ConnectionEvent) Failing(err error, fix string) ConnectionEvent {
	failure := problem.From(err)
	e.Failed, e.Code, e.Cause, e.Fix = true, failure.Code, failure.Detail, fix
	return e
}

// Add writes an event, in the open transaction if there is one.
func Add(ctx context.Context, connectionID string, e ConnectionEvent) error {
	id := uuid.Must(uuid.NewV7())
	// An event pushes one other out. Looking for more takes PostgreSQL through all that were deleted since its
	// last vacuum, so only one event in 256 does, for what writers left who picked the same one.
	oldest := "id ="
	if id[len(id)-1] == 0 {
		oldest = "id <="
	}
	e.ID, e.ConnectionID, e.OccurredAt = id.String(), connectionID, tenancy.Now(ctx)
	e.Summary, e.Person, e.Cause = text.Clip(e.Summary, maxText), text.Clip(e.Person, maxText), text.Clip(e.Cause, maxText)
	e.PersonKey, e.RequestID, e.ExpiresAt = text.Fold(e.Person), web.From(ctx).ID, e.OccurredAt.Add(lifetime)
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.DB(ctx).Create(&e).Error; err != nil {
			return err
		}
		const alike = "FROM connection_log WHERE connection_id = ? AND failed = ?"
		return tenancy.DB(ctx).Exec("DELETE "+alike+" AND "+oldest+" (SELECT id "+alike+" ORDER BY id DESC LIMIT 1 OFFSET ?)",
			connectionID, e.Failed, connectionID, e.Failed, Kept).Error
	})
}

// Query selects a page of a connection's log.
type Query struct {
	ID     string `path:"id"`
	Failed bool   `query:"failed" doc:"Only the failures."`
	paging.Query
}

// List returns a page of the log, newest first. It searches the person and the code.
func List(ctx context.Context, q Query) (paging.List[ConnectionEvent], error) {
	rows := tenancy.DB(ctx).Where("connection_id = ? AND expires_at > ?", q.ID, tenancy.Now(ctx))
	if q.Failed {
		rows = rows.Where("failed")
	}
	list, err := paging.Find(paging.Containing(rows, q.Q, "person", "code"), q.Query,
		paging.Order[ConnectionEvent]{Column: "id", Descending: true, Key: func(e ConnectionEvent) string { return e.ID }})
	for i := range list.Items {
		list.Items[i].OccurredAt = list.Items[i].OccurredAt.UTC()
	}
	return list, err
}

// Drop removes the log of a connection that is being deleted.
func Drop(ctx context.Context, connectionID string) error {
	return tenancy.DB(ctx).Where("connection_id = ?", connectionID).Delete(&ConnectionEvent{}).Error
}

// Forget removes the events that name somebody who is being erased.
func Forget(ctx context.Context, logins []string) error {
	for _, login := range logins {
		if err := tenancy.DB(ctx).Where("person_key = ?", text.Fold(login)).Delete(&ConnectionEvent{}).Error; err != nil {
			return err
		}
	}
	return nil
}
