package admission

import (
	"context"
	"slices"
	"strings"
	"time"

	"gorm.io/gorm/clause"

	"realmgate/rbac"
	"realmgate/tenancy"
)

// Owner says whose an account is to let in: the realm's, or "provider:" and an issuer.
// The issuer stands for the provider, since a link outlives a provider's settings.
// A SCIM directory's accounts have rbac.DirectoryOwner and its ID; see directory.go.
type Owner string

// Realm owns the accounts that nobody else does.
const Realm Owner = ""

const providerOwner = "provider:"

// account is what the rules need of a user.
type account struct {
	ID, UserName, Email string
	EmailVerified       bool
	Active              bool
	Owner               Owner
	PasswordHash        string
	PasswordCeiling     rbac.Ceiling
	EmailCeiling        rbac.Ceiling
	LastLoginAt         *time.Time

	identities []identity
}

func (account) TableName() string { return "users" }

type identity struct {
	UserID, Issuer string
	Ceiling        rbac.Ceiling
}

// loadAccounts leaves out the IDs that no user has.
func loadAccounts(ctx context.Context, ids ...string) ([]*account, error) {
	var (
		accounts []*account
		linked   []identity
	)
	err := tenancy.DB(ctx).Select("id", "user_name", "email", "email_verified", "active", "owner", "password_hash",
		"password_ceiling", "email_ceiling", "last_login_at").Where("id IN ?", ids).Find(&accounts).Error
	if err != nil {
		return nil, err
	}
	if err := tenancy.DB(ctx).Select("user_id", "issuer", "ceiling").Where("user_id IN ?", ids).Find(&linked).Error; err != nil {
		return nil, err
	}
	for _, a := range accounts {
		a.identities = slices.DeleteFunc(slices.Clone(linked), func(i identity) bool { return i.UserID != a.ID })
		a.adoptUnrecorded()
	}
	return accounts, nil
}

// loadAccount returns an account that is not active for an unknown ID.
func loadAccount(ctx context.Context, id string) (*account, error) {
	found, err := loadAccounts(ctx, id)
	if len(found) == 0 {
		return &account{ID: id}, err
	}
	return found[0], nil
}

// adoptUnrecorded reads a row that a node of version 1.0 has changed since the
// migration. Such a node links accounts and sets passwords without recording the owner.
func (a *account) adoptUnrecorded() {
	switch {
	case a.Owner == Realm && a.PasswordHash == "" && len(a.identities) > 0:
		a.Owner = Owner(providerOwner + a.identities[0].Issuer)
	case a.providerOwned() && a.PasswordHash != "":
		a.Owner = Realm
	}
}

func (a *account) providerOwned() bool {
	return strings.HasPrefix(string(a.Owner), providerOwner) || (a.provisioned() && (len(a.identities) > 0 || a.LastLoginAt != nil))
}

func (a *account) identityAt(p *provider) *identity {
	if i := slices.IndexFunc(a.identities, func(i identity) bool { return i.Issuer == p.Issuer }); i >= 0 {
		return &a.identities[i]
	}
	return nil
}

// ProviderOwns reports whether an account is a provider's to let in.
func (s *Service) ProviderOwns(ctx context.Context, userID string) (bool, error) {
	a, err := loadAccount(ctx, userID)
	return a.providerOwned(), err
}

// Linked records what a new link between an account and an issuer came of, and ends what
// a link ends; call it once the link is stored. An account that has no password becomes the
// provider's, and stays so without the link, until an admin gives it a password.
func Linked(ctx context.Context, userID, issuer string, ceiling rbac.Ceiling) error {
	err := tenancy.DB(ctx).Exec("UPDATE identities SET ceiling = ? WHERE user_id = ? AND issuer = ?", ceiling, userID, issuer).Error
	if err != nil {
		return err
	}
	for _, kind := range columns {
		if does := effectOn(linkMade, kind); does != stays {
			if err := endRows(ctx, Change{Event: linkMade, UserID: userID}, kind, does); err != nil {
				return err
			}
		}
	}
	return RecordOwner(ctx, userID, issuer)
}

// MayLinkByEmail reports whether an account's address can stand for its person. One that a lesser
// admin put on an account in use can't, since others may hold credentials that have no ceiling.
func MayLinkByEmail(ctx context.Context, userID string) (may bool, err error) {
	err = tenancy.DB(ctx).Raw("SELECT email_ceiling IS NULL OR NOT email_replaced FROM users WHERE id = ?", userID).Scan(&may).Error
	return may, err
}

// LinkedByEmail follows Linked for a link that only the account's address vouched for. The admin
// who chose that address may have chosen their own, so the link gets its ceiling.
func LinkedByEmail(ctx context.Context, userID, issuer string) error {
	return tenancy.DB(ctx).Exec(`UPDATE identities SET by_email = TRUE, ceiling = (SELECT email_ceiling FROM users WHERE users.id = user_id)
		WHERE user_id = ? AND issuer = ?`, userID, issuer).Error
}

// RecordOwner makes a linked account that has no password the issuer's. A node of version 1.0
// records no owner, so call it before a link goes.
func RecordOwner(ctx context.Context, userID, issuer string) error {
	return tenancy.DB(ctx).Exec("UPDATE users SET owner = ? WHERE id = ? AND owner = '' AND password_hash = ''",
		providerOwner+issuer, userID).Error
}

// lockRow keeps a row as it is until the open transaction ends. A sign-in and a change
// to its account or provider both take the lock, so one of them sees all of the other.
func lockRow(ctx context.Context, table, id, strength string) error {
	if !tenancy.InTx(ctx) || id == "" {
		return nil
	}
	var held []string
	return tenancy.DB(ctx).Table(table).Clauses(clause.Locking{Strength: strength}).Where("id = ?", id).Pluck("id", &held).Error
}
