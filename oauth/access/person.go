package access

import (
	"context"
	"encoding/json"
	"time"

	"realmgate/oauth/grants"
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
	var row personRow
	found, err := grants.ScanRow(ctx, "SELECT "+personColumns+" FROM users u WHERE u.id = $1 AND u.active", []any{userID}, row.columns()...)
	if !found {
		return nil, err
	}
	return row.person()
}

// personColumns are those of a user u that fill a personRow.
const personColumns = "u.id, u.user_name, u.email, u.email_verified, u.firstname, u.lastname, u.updated_at, u.attributes"

// personRow is a Person whose attributes are not decoded yet.
type personRow struct {
	Person
	attributes []byte
}

func (r *personRow) columns() []any {
	return []any{&r.ID, &r.UserName, &r.Email, &r.EmailVerified, &r.Firstname, &r.Lastname, &r.UpdatedAt, &r.attributes}
}

// person returns a copy that shares nothing with the row.
func (r *personRow) person() (_ *Person, err error) {
	p := r.Person
	if len(r.attributes) > len("{}") {
		err = json.Unmarshal(r.attributes, &p.Attributes)
	}
	return &p, err
}
