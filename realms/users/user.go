// Package users holds a realm's accounts.
package users

import (
	"strings"
	"time"

	"realmgate/internal/password"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/tenancy/audit"
)

const (
	maxUserNameLength = 254
	maxNameLength     = 100
)

// Profile is how a person is named.
type Profile struct {
	UserName  string
	Email     string
	Firstname string
	Lastname  string
}

// User is a stored account.
type User struct {
	ID string
	Profile
	UserNameKey   string
	EmailKey      *string // nil without an email
	FullNameKey   string
	LastnameKey   string
	EmailVerified bool
	Attributes    Attributes `gorm:"serializer:json"`
	// PasswordHash is empty for an account that can't sign in with a password.
	PasswordHash string `json:"-"`
	// PasswordCeiling and EmailCeiling are set while an admin could know the password, or read the mail.
	PasswordCeiling rbac.Ceiling `json:"-"`
	EmailCeiling    rbac.Ceiling `json:"-"`
	Active          bool
	CreatedAt       time.Time
	UpdatedAt       time.Time
	LastLoginAt     *time.Time
}

// Clean trims the profile and reports everything that is wrong with it. The
// prefix goes before the field names in errors.
func (p *Profile) Clean(prefix string, emailRequired bool) error {
	var email error
	if p.Email = text.Clean(p.Email); p.Email != "" || emailRequired {
		email = text.Email(prefix+"Email", &p.Email)
	}
	return problem.Join(
		text.RequiredLine(prefix+"UserName", "User name", &p.UserName, maxUserNameLength), email,
		text.Line(prefix+"Firstname", "First name", &p.Firstname, maxNameLength),
		text.Line(prefix+"Lastname", "Last name", &p.Lastname, maxNameLength))
}

// FullName is empty when neither name is known.
func (p Profile) FullName() string { return strings.TrimSpace(p.Firstname + " " + p.Lastname) }

// CheckPassword applies the password policy for this person.
func (p Profile) CheckPassword(field, candidate string) error {
	return password.Check(field, candidate, password.Owner{UserName: p.UserName, Email: p.Email})
}

// Target names the user in an audit record.
func (u *User) Target() audit.Target { return audit.Target{Type: "user", ID: u.ID, Name: u.UserName} }

// madeUnder gives a new account's password and email the ceiling of the admin who chose them.
func (u *User) madeUnder(ceiling rbac.Ceiling) {
	if u.PasswordHash != "" {
		u.PasswordCeiling = ceiling
	}
	if u.Email != "" {
		u.EmailCeiling = ceiling
	}
}

func (u *User) setKeys() {
	u.UserNameKey, u.EmailKey = text.Fold(u.UserName), nil
	u.FullNameKey, u.LastnameKey = searchKey(u.FullName()), searchKey(u.Lastname)
	if u.Email != "" {
		u.EmailKey = new(text.Fold(u.Email))
	}
}
