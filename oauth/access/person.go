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
	return scanPerson(ctx, "WHERE u.id = $1 AND u.active", userID)
}

func scanPerson(ctx context.Context, condition string, args ...any) (*Person, error) {
	var p Person
	var attributes []byte
	found, err := grants.ScanRow(ctx,
		"SELECT u.id, u.user_name, u.email, u.email_verified, u.firstname, u.lastname, u.updated_at, u.attributes FROM users u "+condition, args,
		&p.ID, &p.UserName, &p.Email, &p.EmailVerified, &p.Firstname, &p.Lastname, &p.UpdatedAt, &attributes)
	if !found {
		return nil, err
	}
	if len(attributes) > len("{}") {
		err = json.Unmarshal(attributes, &p.Attributes)
	}
	return &p, err
}
