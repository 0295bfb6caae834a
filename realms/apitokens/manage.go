package apitokens

import (
	"cmp"
	"context"
	"time"

	"github.com/google/uuid"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/secret"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	maxNameLength = 100
	maxPerUser    = 100
	// lastYear is the last that RFC 3339 can write.
	lastYear = 9999
)

var errNotFound = problem.NotFound("ApiToken.NotFound", "There is no such API token. It may have been revoked.")

// NewToken is what a user says about a new token.
type NewToken struct {
	Name        string            `required:"true"`
	ExpiresAt   *time.Time        `doc:"Without it the token lasts until it is revoked."`
	Permissions []rbac.Permission `doc:"Narrows the token to these. Without the field it holds whatever you do; an empty list holds nothing."`
}

// Patch changes the fields that are set.
type Patch struct {
	Name        *string
	ExpiresAt   *time.Time
	Permissions []rbac.Permission `doc:"Replaces the list."`
}

// Created is a token with its secret, which is never shown again.
type Created struct {
	Token
	Secret string `json:"Token" doc:"Send it as Authorization: Bearer. It is shown only here."`
}

// audited is a token in the audit log, where its owner is the target, so that
// erasing them covers the name.
type audited struct {
	TokenID     string `json:"TokenId"`
	Name        string
	ExpiresAt   *time.Time
	Narrowed    bool
	Permissions []rbac.Permission
	ACR         string `json:"Acr"`
}

func (t Token) audited() *audited {
	return &audited{TokenID: t.ID, Name: t.Name, ExpiresAt: t.ExpiresAt, Narrowed: t.Narrowed(), Permissions: t.Permissions, ACR: t.ACR}
}

// List returns a page of a user's tokens, newest first.
func List(ctx context.Context, userID string, q paging.Query) (paging.List[Token], error) {
	return paging.Find(paging.Containing(tenancy.DB(ctx).Where("user_id = ?", userID), q.Q, "name"), q,
		paging.Order[Token]{Column: "id", Descending: true, Key: func(t Token) string { return t.ID }})
}

// Get returns one of a user's tokens.
func Get(ctx context.Context, userID, id string) (Token, error) {
	var found []Token
	if err := tenancy.DB(ctx).Where("user_id = ? AND id = ?", userID, id).Find(&found).Error; err != nil || len(found) == 0 {
		return Token{}, cmp.Or[error](err, errNotFound)
	}
	return found[0], nil
}

// Create makes a token for the caller, who must be signed in with a browser
// session: a token that made tokens could outlive its own revocation.
func (s *Service) Create(ctx context.Context, n NewToken) (Created, error) {
	id, err := uuid.NewV7()
	if err != nil {
		return Created{}, err
	}
	created, maker := Created{Secret: Prefix + secret.New()}, rbac.From(ctx)
	created.Token = Token{
		ID: id.String(), TokenHash: secret.Hash(created.Secret), UserID: maker.UserID, CreatedAt: tenancy.Now(ctx),
		ProviderID: maker.ProviderID, Ceiling: maker.Ceiling,
	}
	if err := created.apply(ctx, Patch{Name: &n.Name, ExpiresAt: n.ExpiresAt, Permissions: n.Permissions}); err != nil {
		return Created{}, err
	}
	return created, tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := checkRoom(ctx); err != nil {
			return err
		}
		if err := tenancy.DB(ctx).Create(&created.Token).Error; err != nil {
			return err
		}
		return s.record(ctx, "api_token.create", created.UserID, audit.Diff(nil, created.audited()))
	})
}

// checkRoom also makes sure, under the lock, that the caller's session is still
// there, so that no token slips past a reset or a disabling.
func checkRoom(ctx context.Context) error {
	if err := tenancy.Lock(ctx); err != nil {
		return err
	}
	p := rbac.From(ctx)
	if err := admission.HoldSession(ctx, p.CredentialID); err != nil {
		return err
	}
	var held int64
	err := tenancy.DB(ctx).Model(&Token{}).Where("user_id = ?", p.UserID).Count(&held).Error
	if err == nil && held >= maxPerUser {
		return problem.Conflict("ApiToken.TooMany", "You have %d API tokens, which is the most. Revoke one first.", maxPerUser)
	}
	return err
}

// Update changes one of the caller's tokens, under the rules for making one.
func (s *Service) Update(ctx context.Context, id string, patch Patch) (token Token, err error) {
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.Lock(ctx); err != nil {
			return err
		}
		if token, err = Get(ctx, rbac.From(ctx).UserID, id); err != nil {
			return err
		}
		if token.ExpiredAt(tenancy.Now(ctx)) {
			return problem.Conflict("ApiToken.Expired", "This token has expired, and can't be revived. Create a new one.")
		}
		before := token.audited()
		if err := token.apply(ctx, patch); err != nil {
			return err
		}
		if err := tenancy.DB(ctx).Model(&token).Select("name", "expires_at", "permissions", "acr").Updates(&token).Error; err != nil {
			return err
		}
		return s.record(ctx, "api_token.update", token.UserID, append(audit.Diff(nil, &struct {
			TokenID string `json:"TokenId"`
		}{id}), audit.Diff(before, token.audited())...))
	})
	return token, err
}

func (t *Token) apply(ctx context.Context, patch Patch) error {
	t.Name, t.ACR = *cmp.Or(patch.Name, &t.Name), rbac.From(ctx).ACR
	var expiry, unknown error
	if patch.ExpiresAt != nil {
		t.ExpiresAt = new(patch.ExpiresAt.UTC().Truncate(time.Microsecond))
		if t.ExpiredAt(tenancy.Now(ctx)) || t.ExpiresAt.Year() > lastYear {
			expiry = problem.Invalid("Request.Invalid", "The expiry must be a time in the future.").On("ExpiresAt")
		}
	}
	if patch.Permissions != nil {
		t.Permissions = patch.Permissions
		unknown = rbac.CleanPermissions(ctx, &t.Permissions)
	}
	invalid := problem.Join(text.RequiredLine("Name", "Name", &t.Name, maxNameLength), expiry, unknown)
	return cmp.Or(invalid, rbac.RequireHeld(ctx, patch.Permissions), rbac.RequireRecentSignIn(ctx))
}

// RevokeOwn deletes one of the caller's tokens. Any token may revoke itself.
func (s *Service) RevokeOwn(ctx context.Context, id string) error {
	p := rbac.From(ctx)
	if err := rbac.RequireWholeAccount(ctx); err != nil && p.CredentialID != id {
		return err
	}
	return s.revoke(ctx, p.UserID, id)
}

// Revoke deletes a user's token for an admin who holds all that the user does.
func (s *Service) Revoke(ctx context.Context, userID, id string) error {
	if _, err := s.rbac.RequireManageable(ctx, userID); err != nil {
		return err
	}
	return s.revoke(ctx, userID, id)
}

func (s *Service) revoke(ctx context.Context, userID, id string) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		token, err := Get(ctx, userID, id)
		if err != nil {
			return err
		}
		if err := tenancy.DB(ctx).Delete(&token).Error; err != nil {
			return err
		}
		return s.record(ctx, "api_token.revoke", userID, audit.Diff(token.audited(), nil))
	})
}

// RevokeAll deletes every token of the realm, for a caller who holds every
// permission, and returns their number. The caller writes the audit record.
func RevokeAll(ctx context.Context) (int64, error) {
	if err := rbac.RequireHeld(ctx, rbac.Registered(tenancy.Current(ctx))); err != nil {
		return 0, err
	}
	deleted := tenancy.DB(ctx).Exec("DELETE FROM api_tokens")
	return deleted.RowsAffected, deleted.Error
}

func (s *Service) record(ctx context.Context, action, userID string, changes []audit.Change) error {
	owner, err := s.users.Get(ctx, userID)
	if err != nil {
		return err
	}
	return audit.Record(ctx, audit.Entry{Action: action, Target: owner.Target(), Changes: changes})
}
