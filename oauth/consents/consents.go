// Package consents remembers what each person has allowed each client, and lets
// them take it back at /account/consents and /api/account/consents.
package consents

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"time"

	"gorm.io/gorm/clause"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/oauth/grants"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

var errNotFound = problem.NotFound("Consent.NotFound", "This app has no access to your account.")

// Consent is what a client may do for a person.
type Consent struct {
	UserID     string   `json:"-" gorm:"primaryKey"`
	ClientID   string   `json:"ClientId" gorm:"primaryKey"`
	ClientName string   `gorm:"-"`
	Scopes     []string `gorm:"serializer:json" nullable:"false"`
	Audiences  []string `gorm:"serializer:json" nullable:"false"`
	GrantedAt  time.Time
}

func (c *Consent) add(scopes, audiences []string) {
	c.Scopes, c.Audiences = text.CleanList(slices.Concat(c.Scopes, scopes)), text.CleanList(slices.Concat(c.Audiences, audiences))
}

func find(ctx context.Context, userID, clientID string) (c Consent, found bool, err error) {
	result := tenancy.DB(ctx).Where("user_id = ? AND client_id = ?", userID, clientID).Limit(1).Find(&c)
	return c, result.RowsAffected > 0, result.Error
}

// Covers reports whether a person has already allowed a client all of this.
func Covers(ctx context.Context, userID, clientID string, scopes, audiences []string) (bool, error) {
	c, found, err := find(ctx, userID, clientID)
	held := len(c.Scopes) + len(c.Audiences)
	c.add(scopes, audiences)
	return found && len(c.Scopes)+len(c.Audiences) == held, err
}

// Remember adds to what a person has allowed a client.
func Remember(ctx context.Context, userID, clientID string, scopes, audiences []string) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		c, _, err := find(ctx, userID, clientID)
		if err != nil {
			return err
		}
		c.UserID, c.ClientID, c.GrantedAt = userID, clientID, tenancy.Now(ctx)
		c.add(scopes, audiences)
		if err := tenancy.DB(ctx).Clauses(clause.OnConflict{UpdateAll: true}).Create(&c).Error; err != nil {
			return err
		}
		allowed, _ := json.Marshal(c.Scopes)
		return record(ctx, "consent.grant", clientID, audit.Change{Field: "Scopes", After: allowed})
	})
}

// List returns the clients that a person has allowed, and those that hold a live
// grant without having had to ask, in order of client ID.
func List(ctx context.Context, userID string) ([]Consent, error) {
	var given []Consent
	if err := tenancy.DB(ctx).Where("user_id = ?", userID).Find(&given).Error; err != nil {
		return nil, err
	}
	var live []grants.Grant
	err := tenancy.DB(ctx).Where("user_id = ? AND client_id IS NOT NULL AND NOT revoked AND expires_at > ?", userID, tenancy.Now(ctx)).
		Order("created_at").Find(&live).Error
	if err != nil {
		return nil, err
	}
	byClient := map[string]*Consent{}
	for i, c := range given {
		byClient[c.ClientID] = &given[i]
	}
	for _, g := range live {
		if byClient[g.ClientID] == nil {
			byClient[g.ClientID] = &Consent{UserID: userID, ClientID: g.ClientID, GrantedAt: g.CreatedAt}
		}
		byClient[g.ClientID].add(g.Terms.Scopes, g.Terms.Audiences)
	}
	var named []struct{ ClientID, Name string }
	err = tenancy.DB(ctx).Table("clients").Select("client_id", "name").Where("client_id IN ?", slices.Collect(maps.Keys(byClient))).Scan(&named).Error
	list := make([]Consent, len(named))
	for i, client := range named {
		list[i] = *byClient[client.ClientID]
		list[i].ClientName, list[i].GrantedAt = client.Name, list[i].GrantedAt.UTC()
	}
	slices.SortFunc(list, func(a, b Consent) int { return strings.Compare(a.ClientID, b.ClientID) })
	return list, err
}

// Revoke forgets a person's consent to a client and ends the tokens that it holds for them.
func Revoke(ctx context.Context, userID, clientID string) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		list, err := List(ctx, userID)
		if err != nil {
			return err
		}
		if !slices.ContainsFunc(list, func(c Consent) bool { return c.ClientID == clientID }) {
			return errNotFound
		}
		if err := tenancy.DB(ctx).Where("user_id = ? AND client_id = ?", userID, clientID).Delete(&Consent{}).Error; err != nil {
			return err
		}
		if err := grants.RevokeAll(ctx, grants.Match{UserID: userID, ClientID: clientID}); err != nil {
			return err
		}
		return record(ctx, "consent.revoke", clientID)
	})
}

func record(ctx context.Context, action, clientID string, changes ...audit.Change) error {
	return audit.Record(ctx, audit.Entry{Action: action, Target: audit.Target{Type: "client", ID: clientID}, Changes: changes})
}
