package access

import (
	"context"
	"encoding/json"
	"time"

	"realmgate/oauth/grants"
	"realmgate/realms/admission"
)

// Person is what tokens can say about a user.
type Person struct {
	ID            string
	UserName      string
	Email         string
	EmailVerified bool
	Firstname     string
	Lastname      string
	UpdatedAt     time.Time
	// Attributes are kept as JSON, which is how they go into claims.
	Attributes map[string]json.RawMessage
}

// FindPerson returns an active user, or nil.
func FindPerson(ctx context.Context, userID string) (*Person, error) {
	return scanPerson(ctx, " FROM users u WHERE u.id = $1 AND u.active", []any{userID})
}

// readHolder is the one query behind each use of a person's token. It leaves
// Person nil if the token, its grant or its user has ended.
func (s *Service) readHolder(ctx context.Context, t *Token) (err error) {
	column := "''"
	if s.rules != nil {
		if column, err = s.rules.MembershipsColumn(ctx); err != nil {
			return err
		}
	}
	var (
		terms       []byte
		memberships string
		signIn      struct{ ProviderID, ACR string }
	)
	t.Person, err = scanPerson(ctx, ", g.terms, "+column+` FROM users u JOIN grants g ON g.user_id = u.id
		WHERE g.id = $1 AND `+admission.GrantStands+` AND NOT EXISTS (SELECT 1 FROM spent_ids WHERE id = $2)`,
		[]any{t.GrantID, t.spentID()}, &terms, &memberships)
	if t.Person == nil || err != nil {
		return err
	}
	err = json.Unmarshal(terms, &signIn)
	t.credential = admission.Credential{
		UserID: t.Person.ID, Email: t.Person.Email, Active: true, ProviderID: signIn.ProviderID, Level: signIn.ACR, Memberships: memberships,
	}
	return err
}

// scanPerson puts the columns of a user u before the rest of a query, which may name more.
func scanPerson(ctx context.Context, rest string, args []any, more ...any) (*Person, error) {
	var p Person
	var attributes []byte
	found, err := grants.ScanRow(ctx,
		"SELECT u.id, u.user_name, u.email, u.email_verified, u.firstname, u.lastname, u.updated_at, u.attributes"+rest, args,
		append([]any{&p.ID, &p.UserName, &p.Email, &p.EmailVerified, &p.Firstname, &p.Lastname, &p.UpdatedAt, &attributes}, more...)...)
	if !found {
		return nil, err
	}
	if len(attributes) > len("{}") {
		err = json.Unmarshal(attributes, &p.Attributes)
	}
	return &p, err
}
