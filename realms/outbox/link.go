package outbox

import (
	"context"
	"net/url"

	"realmgate/internal/secret"
	"realmgate/tenancy"
)

// linkStands returns the SQL condition that the link with this token hash can still be used. It
// reads the links' own rows, so it holds however one ends: used, replaced or voided by a change.
func linkStands(hash string) string {
	return `(EXISTS (SELECT 1 FROM invites WHERE token_hash = ` + hash + ` AND accepted_at IS NULL AND revoked_at IS NULL)
		OR EXISTS (SELECT 1 FROM mailed_links WHERE token_hash = ` + hash + `)
		OR EXISTS (SELECT 1 FROM email_changes WHERE token_hash = ` + hash + ` AND pending))`
}

// worthResending is a condition on a row of the log: it carries no link that has ended.
func worthResending() string { return "(link_hash = '' OR " + linkStands("link_hash") + ")" }

// noteLink ties a mail to the link in it, if that is one of those whose end can be seen.
func noteLink(ctx context.Context, outboxID, link string) error {
	u, _ := url.Parse(link)
	if u == nil || !u.Query().Has("token") {
		return nil
	}
	hash := secret.Hash(u.Query().Get("token"))
	return tenancy.DB(ctx).Exec("UPDATE mail_log SET link_hash = ? WHERE outbox_id = ? AND "+linkStands("?"),
		hash, outboxID, hash, hash, hash).Error
}

// linkEnded reports whether a mail that is being tried again would only bring a dead link.
func linkEnded(ctx context.Context, row queued) (bool, error) {
	if row.Attempts == 0 {
		return false, nil
	}
	var ended int64
	err := tenancy.DB(ctx).Model(&logged{}).Where("outbox_id = ? AND NOT "+worthResending(), row.ID).Count(&ended).Error
	return ended > 0, err
}
