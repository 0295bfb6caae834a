package sessions

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"time"

	"gorm.io/gorm/clause"

	"realmgate/internal/seal"
	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/rbac/routes"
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

// KeepDraft replaces the draft of the caller's session. One that is too large is dropped.
func (*Service) KeepDraft(ctx context.Context, draft routes.Draft) error {
	plain, err := json.Marshal(draft)
	if err != nil || len(plain) > maxDraftBytes {
		return err
	}
	key := seal.NewKey()
	row := formDraft{SessionID: rbac.From(ctx).CredentialID, Sealed: key.Seal(draftPurpose, plain), ExpiresAt: tenancy.Now(ctx).Add(draftLifetime)}
	web.From(ctx).SetCookie(draftCookie, base64.RawURLEncoding.EncodeToString(key[:]), draftLifetime)
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		return tenancy.DB(ctx).Clauses(clause.OnConflict{UpdateAll: true}).Create(&row).Error
	})
}

// TakeDraft gives a draft to the page that it came from. Without the cookie it costs no SQL.
func (*Service) TakeDraft(ctx context.Context, page string) (*routes.Draft, error) {
	key, _ := base64.RawURLEncoding.DecodeString(web.From(ctx).Cookie(draftCookie))
	if len(key) != seal.KeySize {
		return nil, nil
	}
	var row formDraft
	err := tenancy.DB(ctx).Where("session_id = ? AND expires_at > ?", rbac.From(ctx).CredentialID, tenancy.Now(ctx)).Find(&row).Error
	if err != nil {
		return nil, err
	}
	var draft routes.Draft
	if plain, err := seal.Key(key).Open(draftPurpose, row.Sealed); err != nil || json.Unmarshal(plain, &draft) != nil || draft.Page != page {
		return nil, nil
	}
	web.From(ctx).ClearCookie(draftCookie)
	return &draft, tenancy.Tx(ctx, func(ctx context.Context) error { return tenancy.DB(ctx).Delete(&row).Error })
}
