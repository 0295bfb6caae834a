package saml

import (
	"context"
	"time"

	crewjam "github.com/crewjam/saml"
	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"realmgate/tenancy"
)

// appSession is what an app was told of a session, and so how a logout names it.
type appSession struct {
	// ID is the SessionIndex. Only the app and the browser have seen it.
	ID           string
	SessionID    string
	AppID        string
	UserID       string
	NameID       string
	NameIDFormat NameIDFormat
	// LogoutID is that of our request to the app, and Onward the path that follows its answer.
	LogoutID  string
	Onward    string
	ExpiresAt time.Time
}

func (appSession) TableName() string { return "saml_sessions" }

func (a *appSession) save(ctx context.Context) error {
	return tenancy.DB(ctx).Clauses(clause.OnConflict{
		Columns: []clause.Column{{Name: "id"}}, DoUpdates: clause.AssignmentColumns([]string{"name_id", "name_id_format", "expires_at"}),
	}).Create(a).Error
}

func (a *appSession) name(issuer *crewjam.Issuer, app *appRow) *crewjam.NameID {
	name := &crewjam.NameID{Format: string(formatURIs[a.NameIDFormat]), Value: a.NameID}
	if a.NameIDFormat == Persistent || a.NameIDFormat == Transient {
		name.NameQualifier, name.SPNameQualifier = issuer.Value, app.EntityID
	}
	return name
}

// untold selects the app sessions of some sessions that no logout request has been sent for.
func untold(ctx context.Context, sessionIDs ...string) *gorm.DB {
	return tenancy.DB(ctx).Model(&appSession{}).Where("session_id IN ? AND logout_id = ''", sessionIDs)
}

// keepProlonged saves from the sweep the rows of sessions that a new sign-in has prolonged.
func keepProlonged(ctx context.Context) (time.Time, error) {
	now := tenancy.Now(ctx)
	return time.Time{}, tenancy.DB(ctx).Exec(`UPDATE saml_sessions SET expires_at = (SELECT expires_at FROM sessions WHERE id = session_id)
		WHERE expires_at < ? AND session_id IN (SELECT id FROM sessions WHERE expires_at > ?)`, now.Add(time.Hour), now).Error
}
