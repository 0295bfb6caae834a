package registration

import (
	"cmp"
	"context"
	"time"

	"github.com/google/uuid"
	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/secret"
	"realmgate/internal/text"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const maxValidDays = 365

// InitialToken lets its holder register clients.
type InitialToken struct {
	ID        string `json:"Id"`
	Name      string
	Hash      string `json:"-"`
	UsesLeft  int
	CreatedAt time.Time
	ExpiresAt time.Time
}

// TableName is for gorm.
func (InitialToken) TableName() string { return "registration_tokens" }

// NewToken is what it takes to create an initial token.
type NewToken struct {
	Name      string `required:"true"`
	Uses      int    `doc:"How many clients it can register. 1 by default."`
	ValidDays int    `doc:"7 by default."`
}

// CreatedToken holds the token itself, which is shown once.
type CreatedToken struct {
	InitialToken
	Token string
}

// Tokens returns a page of the initial tokens that can still be used.
func (s *Service) Tokens(ctx context.Context, q paging.Query) (paging.List[InitialToken], error) {
	return paging.Find(paging.Containing(usable(ctx), q.Q, "name"), q,
		paging.Order[InitialToken]{Column: "id", Key: func(t InitialToken) string { return t.ID }})
}

// CreateToken makes an initial token.
func (s *Service) CreateToken(ctx context.Context, in NewToken) (*CreatedToken, error) {
	uses, days := cmp.Or(in.Uses, 1), cmp.Or(in.ValidDays, 7)
	if err := text.RequiredLine("Name", "The name", &in.Name, 100); err != nil {
		return nil, err
	}
	if uses < 1 || uses > mostClients {
		return nil, invalid("Uses", "Allow from 1 to %d registrations.", mostClients)
	}
	if days < 1 || days > maxValidDays {
		return nil, invalid("ValidDays", "A token is valid for 1 to %d days.", maxValidDays)
	}
	plain, now := secret.New(), tenancy.Now(ctx)
	token := InitialToken{
		ID: uuid.Must(uuid.NewV7()).String(), Name: in.Name, Hash: secret.Hash(plain), UsesLeft: uses, CreatedAt: now, ExpiresAt: now.AddDate(0, 0, days),
	}
	return &CreatedToken{token, plain}, tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.DB(ctx).Create(&token).Error; err != nil {
			return err
		}
		return token.record(ctx, "registration.create_token", audit.Diff(nil, &token))
	})
}

// RevokeToken deletes an initial token. The clients that it registered stay.
func (s *Service) RevokeToken(ctx context.Context, id string) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		var token InitialToken
		deleted := tenancy.DB(ctx).Clauses(clause.Returning{}).Where("id = ?", id).Delete(&token)
		if deleted.Error != nil {
			return deleted.Error
		}
		if deleted.RowsAffected == 0 {
			return problem.NotFound("Registration.TokenNotFound", "There is no initial token with this ID.")
		}
		return token.record(ctx, "registration.revoke_token", nil)
	})
}

func (t InitialToken) record(ctx context.Context, action string, changes []audit.Change) error {
	return audit.Record(ctx, audit.Entry{Action: action, Target: audit.Target{Type: "registration", ID: t.ID, Name: t.Name}, Changes: changes})
}

// spend takes one use off a token, in the transaction that registers the client.
func spend(ctx context.Context, plain string) error {
	spent := usable(ctx).Where("hash = ?", secret.Hash(plain)).Update("uses_left", gorm.Expr("uses_left - 1"))
	if spent.Error == nil && spent.RowsAffected == 0 {
		return errInitialToken
	}
	return spent.Error
}

func usable(ctx context.Context) *gorm.DB {
	return tenancy.DB(ctx).Model(&InitialToken{}).Where("uses_left > 0 AND expires_at > ?", tenancy.Now(ctx))
}
