package sessions

import (
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"time"

	"gorm.io/gorm/clause"

	"realmgate/internal/seal"
	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

const (
	draftCookie   = "realmgate_draft"
	draftPurpose  = "form-draft"
	draftLifetime = 30 * time.Minute
	maxDraftBytes = 256 << 10
)

// formDraft may hold a password, so the key that seals it is only in the browser's cookie.
type formDraft struct {
	SessionID string `gorm:"primaryKey"`
	Sealed    []byte
	ExpiresAt time.Time
}

// lapsedDraft is a formDraft that has outlived its session.
type lapsedDraft struct {
	UserID    string `gorm:"primaryKey"`
	Sealed    []byte
	ExpiresAt time.Time
}

// KeepDraft replaces the draft of the caller's session, or of the user whom it names. One that is too large is dropped.
func (s *Service) KeepDraft(ctx context.Context, draft routes.Draft) error {
	plain, err := json.Marshal(draft)
	if err != nil || len(plain) > maxDraftBytes {
		return err
	}
	key := seal.NewKey()
	sealed, expiresAt := key.Seal(draftPurpose, plain), tenancy.Now(ctx).Add(draftLifetime)
	web.From(ctx).SetCookie(draftCookie, base64.RawURLEncoding.EncodeToString(key[:]), draftLifetime)
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		db := tenancy.DB(ctx).Clauses(clause.OnConflict{UpdateAll: true})
		if draft.UserID == "" {
			return db.Create(&formDraft{SessionID: rbac.From(ctx).CredentialID, Sealed: sealed, ExpiresAt: expiresAt}).Error
		}
		if user, err := s.users.Get(ctx, draft.UserID); err != nil || !user.Active {
			return cmp.Or[error](err, users.ErrNotFound)
		}
		return db.Create(&lapsedDraft{UserID: draft.UserID, Sealed: sealed, ExpiresAt: expiresAt}).Error
	})
}

// TakeDraft gives a draft to the page that it came from. Without the cookie it costs no SQL.
func (*Service) TakeDraft(ctx context.Context, page string) (*routes.Draft, error) {
	key, _ := base64.RawURLEncoding.DecodeString(web.From(ctx).Cookie(draftCookie))
	if len(key) != seal.KeySize {
		return nil, nil
	}
	caller := rbac.From(ctx)
	for _, place := range []struct{ table, mine, id string }{
		{"form_drafts", "session_id = ?", caller.CredentialID}, {"lapsed_drafts", "user_id = ?", caller.UserID},
	} {
		var row struct{ Sealed []byte }
		err := tenancy.DB(ctx).Table(place.table).Where(place.mine, place.id).Where("expires_at > ?", tenancy.Now(ctx)).Find(&row).Error
		if err != nil {
			return nil, err
		}
		var draft routes.Draft
		if plain, err := seal.Key(key).Open(draftPurpose, row.Sealed); err != nil || json.Unmarshal(plain, &draft) != nil || draft.Page != page {
			continue
		}
		web.From(ctx).ClearCookie(draftCookie)
		return &draft, tenancy.Tx(ctx, func(ctx context.Context) error {
			return tenancy.DB(ctx).Table(place.table).Where(place.mine, place.id).Delete(nil).Error
		})
	}
	return nil, nil
}
