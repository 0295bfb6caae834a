package admission

import (
	"context"
	"database/sql"
	"slices"
	"strconv"
	"strings"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// ErrOutgrown refuses to set a password on the strength of something that has a
// ceiling below the account's rights.
var ErrOutgrown = problem.Forbidden("Auth.CredentialOutgrown",
	"An admin with fewer rights than this account could have had access to this, so it can't set a password. "+
		"Ask an admin who holds all of your permissions.")

// ErrLimited refuses a change to an account's email or factors from a sign-in whose ceiling
// is below the account's rights. The admin who could be behind it would shut the person out.
var ErrLimited = problem.Forbidden("Auth.CredentialOutgrown",
	"An admin with fewer rights than you could have known what you signed in with. "+
		"Set a password of your own with \"Forgot your password?\", and sign in with that first.")

// CeilingOf returns the ceiling of a credential that the caller makes for a user:
// that of their own sign-in if they are that user, and otherwise what they hold.
func CeilingOf(ctx context.Context, userID string) rbac.Ceiling {
	switch p := rbac.From(ctx); {
	case p == nil:
		return nil
	case userID != "" && p.UserID == userID && !p.Narrowed():
		return p.Ceiling
	default:
		return unlessFull(ctx, p.Permissions())
	}
}

// unlessFull drops a ceiling that has every permission, so that it also lets through
// those of a later release.
func unlessFull(ctx context.Context, c rbac.Ceiling) rbac.Ceiling {
	if c.Covers(rbac.Registered(tenancy.Current(ctx))) {
		return nil
	}
	return c
}

// RequireWithin returns ErrOutgrown if a user holds more than a ceiling.
func (s *Service) RequireWithin(ctx context.Context, userID string, ceiling rbac.Ceiling) error {
	if ceiling == nil {
		return nil
	}
	rights, err := s.Rights(ctx, userID, ceiling)
	if err != nil {
		return err
	}
	return refuseIf(rights.Limited, ErrOutgrown)
}

// linkCeiling returns the ceiling of a link to a provider. What the provider's mappings
// give is within it: whoever has that identity would get as much with an account of their own.
func (s *Service) linkCeiling(ctx context.Context, userID, providerID string, stored rbac.Ceiling) (rbac.Ceiling, error) {
	if stored == nil {
		return nil, nil
	}
	mapped, err := rbac.MappedLinks(ctx, rbac.ProviderSource+providerID, userID)
	if err != nil {
		return stored, err
	}
	policy, err := s.config.RBAC.Policy(ctx)
	if err != nil {
		return stored, err
	}
	both := append(slices.Clone(stored), policy.Access(mapped.RoleIDs, mapped.GroupIDs).Permissions()...)
	slices.Sort(both)
	return unlessFull(ctx, slices.Compact(both)), nil
}

// Outgrown says which of an account's credentials have a ceiling below its rights.
type Outgrown struct{ Password, Email, APITokens, Passkeys, RecoveryCodes, Identities bool }

// Advice returns a sentence for each of them, which says what to do.
func (o Outgrown) Advice() (sentences []string) {
	add := func(applies bool, sentence string) {
		if applies {
			sentences = append(sentences, sentence)
		}
	}
	add(o.Password && !o.Email, "Set a password of your own with the link from \"Forgot your password?\".")
	add(o.Email && !o.Password && !o.Identities, "Check the email address on your account page, and confirm it again.")
	add(o.Email && (o.Password || o.Identities), "Ask an admin who holds all of your permissions to confirm your email address.")
	add(o.Password && o.Email, "Then set a password of your own with the link that is mailed to you.")
	add(o.APITokens, "Replace your older API tokens.")
	add(o.Passkeys, "Remove your older passkeys, and add them again.")
	add(o.RecoveryCodes, "Create new recovery codes.")
	add(o.Identities && !o.Email, "Unlink your accounts at providers, and link them again.")
	return sentences
}

// Outgrown looks at every credential of a user that lasts.
func (s *Service) Outgrown(ctx context.Context, userID string) (Outgrown, error) {
	var o Outgrown
	kinds := []struct {
		found *bool
		query string
	}{
		{&o.Password, "password_ceiling AS ceiling, '' AS provider_id FROM users WHERE id = @user"},
		{&o.Email, "email_ceiling, '' FROM users WHERE id = @user"},
		{&o.APITokens, "ceiling, '' FROM api_tokens WHERE user_id = @user"},
		{&o.Passkeys, "ceiling, '' FROM factors WHERE user_id = @user AND kind = 'passkey'"},
		{&o.RecoveryCodes, "ceiling, '' FROM recovery_codes WHERE user_id = @user"},
		{&o.Identities, "i.ceiling, p.id FROM identities i JOIN providers p ON p.issuer = i.issuer WHERE user_id = @user"},
	}
	selects := make([]string, len(kinds))
	for i, kind := range kinds {
		selects[i] = "SELECT " + strconv.Itoa(i) + " AS kind, " + kind.query
	}
	var rows []struct {
		Kind       int
		Ceiling    rbac.Ceiling
		ProviderID string
	}
	err := tenancy.DB(ctx).Raw("SELECT * FROM ("+strings.Join(selects, " UNION ")+" ) AS made WHERE ceiling IS NOT NULL",
		sql.Named("user", userID)).Scan(&rows).Error
	if err != nil || len(rows) == 0 {
		return o, err
	}
	access, err := s.config.RBAC.ForUser(ctx, userID)
	for _, row := range rows {
		if row.ProviderID != "" && err == nil {
			row.Ceiling, err = s.linkCeiling(ctx, userID, row.ProviderID, row.Ceiling)
		}
		if !row.Ceiling.Covers(access.Permissions()) {
			*kinds[row.Kind].found = true
		}
	}
	if err == nil && o.Email && !o.Identities { // the address of a provider's account opens nothing
		var owned bool
		owned, err = s.ProviderOwns(ctx, userID)
		o.Email = !owned
	}
	return o, err
}

// Tell mails a person which of their credentials their account has outgrown, and
// reports whether that was news. It does so once, until an admin next sets their
// password or email. Rights grow in many ways, so each sign-in of an admin calls it too.
func (s *Service) Tell(ctx context.Context, userID string) (told bool, err error) {
	outgrown, err := s.Outgrown(ctx, userID)
	if err != nil || outgrown == (Outgrown{}) {
		return false, err
	}
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		first := tenancy.DB(ctx).Exec("UPDATE users SET told_of_ceiling = TRUE WHERE id = ? AND NOT told_of_ceiling", userID)
		if told = first.RowsAffected == 1; first.Error != nil || !told {
			return first.Error
		}
		a, err := loadAccount(ctx, userID)
		if err != nil {
			return err
		}
		why := "Your account " + a.UserName + " has been given more rights. An admin with fewer once set its password or email, " +
			"so whatever they could have known does not get the new rights."
		if err := s.notify(ctx, a.Email, "Your new rights need credentials of your own",
			slices.Insert(outgrown.Advice(), 0, why)...); err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{
			Action: "security.credentials_outgrown", Target: audit.Target{Type: "user", ID: a.ID, Name: a.UserName},
			Changes: audit.Diff(&Outgrown{}, &outgrown),
		})
	})
	return told, err
}

// TellPasswordSet mails a person that an admin who could have kept it has set their password.
func (s *Service) TellPasswordSet(ctx context.Context, userName, email string) error {
	return s.notify(ctx, email, "An admin set your password", "An admin set a new password for your account "+userName+".",
		"They may know it, so set one of your own with \"Forgot your password?\".")
}

func (s *Service) notify(ctx context.Context, email, subject string, sentences ...string) error {
	if s.config.Outbox == nil {
		return nil
	}
	return s.config.Outbox.Notify(ctx, email, subject, strings.Join(sentences, " "))
}
