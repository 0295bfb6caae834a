package lookup

import (
	"context"
	"slices"
	"time"

	"gorm.io/gorm"

	"realmgate/realms/outbox"
	"realmgate/realms/users"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	// exposure is longer than any mailed link lasts.
	exposure = 8 * 24 * time.Hour
	// allExposed stands for every address of the realm.
	allExposed = "exposed:all"
)

// noteHandover remembers that a mail goes through the realm's own server, where its
// admins can read the link. Going back to the shared server does not undo that.
func noteHandover(ctx context.Context, mail outbox.Handover) error {
	if !mail.ToOwnServer {
		return nil
	}
	return expose(ctx, exposureID(mail.To))
}

func expose(ctx context.Context, id string) error {
	return tenancy.DB(ctx).Exec(`INSERT INTO spent_ids (id, expires_at) VALUES (?, ?)
		ON CONFLICT (id) DO UPDATE SET expires_at = excluded.expires_at`, id, tenancy.Now(ctx).Add(exposure)).Error
}

func exposureID(email string) string { return "exposed:" + digestOf(email) }

// noteProof also doubts every link that leads to a host of the realm's own. Its admins
// decide who answers there, and a mail scanner that opens the link would hand them its token.
func noteProof(ctx context.Context, proof users.EmailProof) error {
	var exposed bool
	err := tenancy.DB(ctx).Raw(`SELECT EXISTS (SELECT 1 FROM spent_ids WHERE id IN ? AND expires_at > ?)
		OR EXISTS (SELECT 1 FROM own_domains WHERE purpose = 'host' AND name = ?)`,
		[]string{exposureID(proof.Email), allExposed}, tenancy.Now(ctx), tenancy.Current(ctx).PrimaryDomain).Scan(&exposed).Error
	if err != nil || exposed {
		return err
	}
	return store(ctx, proof, "")
}

// noteNewPrimary keeps that doubt up for the links that were mailed before the change.
func noteNewPrimary(ctx context.Context) error {
	var hosts int64
	if err := tenancy.DB(ctx).Table("own_domains").Where("purpose = 'host'").Count(&hosts).Error; err != nil || hosts == 0 {
		return err
	}
	return expose(ctx, allExposed)
}

// store keeps a proof. One that rests on a domain does not replace the same user's own.
func store(ctx context.Context, proof users.EmailProof, domain string) error {
	if tenancy.Current(ctx).IsControlPlane() { // answers are shown to customers
		return nil
	}
	return scheduleAfter(ctx, tenancy.DB(ctx).Exec(`INSERT INTO proved_emails (digest, user_id, domain, pending) VALUES (?, ?, ?, TRUE)
		ON CONFLICT (digest) DO UPDATE SET user_id = excluded.user_id, domain = excluded.domain, pending = TRUE
		WHERE proved_emails.user_id <> excluded.user_id OR (proved_emails.domain <> '' AND excluded.domain = '')`,
		digestOf(proof.Email), proof.UserID, domain))
}

// notice follows the changes that bear on a proof. The sweep makes up for any that it misses.
func (s *Service) notice(ctx context.Context, e audit.Event) error {
	const mark = "UPDATE proved_emails SET pending = TRUE WHERE "
	switch {
	case e.Outcome != audit.Success:
		return nil
	case e.Action == "security.login":
		return s.vouchByDomain(ctx, e.Target.ID)
	case e.Target.Type == "user" && altersAccount(e):
		return scheduleAfter(ctx, tenancy.DB(ctx).Exec(mark+"user_id = ?", e.Target.ID))
	case e.Action == "domain.make_primary":
		return noteNewPrimary(ctx)
	case e.Action == "domain.lapse" && tenancy.Current(ctx).PrimaryDomain == e.Target.ID:
		return noteNewPrimary(ctx)
	case e.Action == "domain.delete" || e.Action == "domain.lapse":
		return scheduleAfter(ctx, tenancy.DB(ctx).Exec(mark+"domain = ?", e.Target.ID))
	}
	return nil
}

func altersAccount(e audit.Event) bool {
	if slices.Contains([]string{"user.delete", "user.erase", "user.bootstrap_admin"}, e.Action) {
		return true
	}
	return e.Action != "user.create" &&
		slices.ContainsFunc(e.Changes, func(c audit.Change) bool { return c.Field == "Email" || c.Field == "IsActive" })
}

// vouchByDomain takes the realm's word for a verified address in a domain that it has proved
// to be its own: whoever controls the domain can read its mail anyway.
func (s *Service) vouchByDomain(ctx context.Context, userID string) error {
	own, err := s.emailDomains(ctx)
	if err != nil {
		return err
	}
	// A slot is filled only outside transactions. This spares the next sign-in the query.
	tenancy.AfterCommit(ctx, func(ctx context.Context) { _, _ = s.emailDomains(ctx) })
	if len(own) == 0 {
		return nil
	}
	var email string
	if err := tenancy.DB(ctx).Raw("SELECT email FROM users WHERE id = ? AND email_verified", userID).Scan(&email).Error; err != nil {
		return err
	}
	_, domain := splitAddress(email)
	if !slices.Contains(own, domain) {
		return nil
	}
	return store(ctx, users.EmailProof{UserID: userID, Email: email}, domain)
}

func scheduleAfter(ctx context.Context, write *gorm.DB) error {
	if write.Error != nil || write.RowsAffected == 0 {
		return write.Error
	}
	return tenancy.Schedule(ctx, indexJob, tenancy.Now(ctx))
}
