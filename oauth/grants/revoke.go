package grants

import (
	"context"
	"errors"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"realmgate/realms/admission"
	"realmgate/tenancy"
)

// Match selects grants by every field that is set.
type Match struct {
	ID, UserID, ClientID, SessionID, AppID, ProviderID string
	// SpareOffline leaves out the grants that have OfflineScope.
	SpareOffline bool
	// Everything must be set for a match without any other field.
	Everything bool
}

// RevokeAll ends the matching grants with all of their tokens. Only ID and UserID
// are indexed, so give one of them where it is known.
func RevokeAll(ctx context.Context, m Match) error {
	if m == (Match{SpareOffline: m.SpareOffline}) {
		return errors.New("grants: an empty match would revoke everything")
	}
	ended := &Grant{Revoked: true, ExpiresAt: tenancy.Now(ctx)}
	first := m.standing(ctx).Updates(ended)
	if first.Error != nil || first.RowsAffected == 0 || m.ID != "" {
		return first.Error
	}
	// A statement that waited for a Hold does not see the grant that was opened under it.
	return m.standing(ctx).Updates(ended).Error
}

func (m Match) standing(ctx context.Context) *gorm.DB {
	// A struct condition leaves out the fields that are empty.
	db := tenancy.DB(ctx).Model(&Grant{}).Where("NOT revoked").
		Where(&Grant{ID: m.ID, UserID: m.UserID, ClientID: m.ClientID, SessionID: m.SessionID, AppID: m.AppID})
	if m.ProviderID != "" {
		db = db.Where("terms LIKE ?", `%"ProviderID":"`+m.ProviderID+`"%`)
	}
	if m.SpareOffline {
		db = db.Where("NOT is_offline")
	}
	return db
}

// Hold keeps a grant from being revoked before the open transaction ends, or
// returns ErrUnknown if it has been. Call it before opening another grant on its
// authority: a RevokeAll that matches both then either comes first or ends both.
func Hold(ctx context.Context, id string) error {
	return admission.Hold(ctx, ErrUnknown, func(ctx context.Context) (held []string, err error) {
		err = tenancy.DB(ctx).Model(&Grant{}).Clauses(clause.Locking{Strength: "SHARE"}).
			Where("id = ? AND NOT revoked AND "+admission.AfterMark("grants"), id).Pluck("id", &held).Error
		return held, err
	})
}
