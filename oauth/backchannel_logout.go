package oauth

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
	"gorm.io/gorm/clause"

	"realmgate/oauth/access"
	"realmgate/oauth/clients"
	"realmgate/oauth/grants"
	"realmgate/oauth/keys"
	"realmgate/tenancy"
)

const (
	logoutJob       = "backchannel-logout"
	logoutTokenType = "logout+jwt" //nolint:gosec // a media type
	logoutEvent     = "http://schemas.openid.net/event/backchannel-logout"

	logoutTokenLifetime = 2 * time.Minute
	// firstRetry is longer than a call can take, so it also serves as the claim on a notice.
	firstRetry   = 15 * time.Second
	longestRetry = time.Hour
	giveUpAfter  = 24 * time.Hour
	noticeBatch  = 16
	// noticeLifetime outlasts a session that is not prolonged.
	noticeLifetime = 8 * 24 * time.Hour
)

// logoutNotice is a client to tell when a session ends. It is due once that has happened.
type logoutNotice struct {
	SessionID string `gorm:"primaryKey"`
	ClientID  string `gorm:"primaryKey"`
	UserID    string
	Issuer    string
	Attempts  int
	DueAt     *time.Time
	ExpiresAt time.Time
}

type logoutClaims struct {
	Issuer    string              `json:"iss"`
	Subject   string              `json:"sub"`
	Audience  string              `json:"aud"`
	IssuedAt  int64               `json:"iat"`
	Expiry    int64               `json:"exp"`
	ID        string              `json:"jti"`
	SessionID string              `json:"sid"`
	Events    map[string]struct{} `json:"events"`
}

// Attach gives the store the provider's background work.
func (p *Provider) Attach(store *tenancy.Store) {
	store.Handle(logoutJob, p.deliverNotices)
	store.OnSweep(keepNotices)
	store.Expire("logout_notices", 0)
	grants.Sweep(store)
	access.Sweep(store)
}

// keepNotices saves from the sweep the notices of sessions that a new sign-in has prolonged.
func keepNotices(ctx context.Context) (time.Time, error) {
	now := tenancy.Now(ctx)
	return time.Time{}, tenancy.DB(ctx).Exec(`UPDATE logout_notices SET expires_at = ? WHERE due_at IS NULL AND expires_at < ?
		AND session_id IN (SELECT id FROM sessions WHERE expires_at > ?)`, now.Add(noticeLifetime), now.Add(time.Hour), now).Error
}

// expectLogout notes that a client has learned of a session.
func expectLogout(ctx context.Context, client *clients.Client, g *grants.Grant) error {
	if client.BackchannelLogoutURI == "" || g.SessionID == "" {
		return nil
	}
	return tenancy.DB(ctx).Clauses(clause.OnConflict{
		Columns: []clause.Column{{Name: "session_id"}, {Name: "client_id"}}, DoUpdates: clause.AssignmentColumns([]string{"issuer", "expires_at"}),
	}).Create(&logoutNotice{
		SessionID: g.SessionID, ClientID: client.ClientID, UserID: g.UserID, Issuer: tenancy.Issuer(ctx), ExpiresAt: tenancy.Now(ctx).Add(noticeLifetime),
	}).Error
}

// deliverNotices sends a batch side by side, so that a client that hangs delays no other.
func (p *Provider) deliverNotices(ctx context.Context) (time.Time, error) {
	var due []logoutNotice
	if err := tenancy.DB(ctx).Where("due_at <= ?", tenancy.Now(ctx)).Order("due_at").Limit(noticeBatch).Find(&due).Error; err != nil {
		return time.Time{}, err
	}
	var sending errgroup.Group
	for _, notice := range due {
		sending.Go(func() error { return p.deliver(ctx, notice) })
	}
	if err := sending.Wait(); err != nil {
		return time.Time{}, err
	}
	var next []time.Time
	err := tenancy.DB(ctx).Model(&logoutNotice{}).Where("due_at IS NOT NULL").Order("due_at").Limit(1).Pluck("due_at", &next).Error
	if err != nil || len(next) == 0 {
		return time.Time{}, err
	}
	return next[0], nil
}

func (p *Provider) deliver(ctx context.Context, n logoutNotice) error {
	retryAt := tenancy.Now(ctx).Add(min(firstRetry<<min(n.Attempts, 10), longestRetry))
	claimed := tenancy.DB(ctx).Exec("UPDATE logout_notices SET attempts = attempts + 1, due_at = ? WHERE session_id = ? AND client_id = ? AND attempts = ?",
		retryAt, n.SessionID, n.ClientID, n.Attempts)
	if claimed.Error != nil || claimed.RowsAffected == 0 {
		return claimed.Error
	}
	if err := p.sendNotice(ctx, n); err != nil {
		retry := retryAt.Before(n.ExpiresAt)
		p.Log.WarnContext(ctx, "a back-channel logout failed", "realm", tenancy.Current(ctx).Slug, "client", n.ClientID, "retry", retry, "error", err)
		if retry {
			return nil
		}
	}
	return tenancy.DB(ctx).Where("session_id = ? AND client_id = ?", n.SessionID, n.ClientID).Delete(&logoutNotice{}).Error
}

func (p *Provider) sendNotice(ctx context.Context, n logoutNotice) error {
	client, err := p.Clients.Lookup(ctx, n.ClientID)
	if err != nil || client == nil || client.BackchannelLogoutURI == "" {
		return err
	}
	now := tenancy.Now(ctx)
	token, err := p.Keys.Sign(ctx, keys.Algorithm(client.IDTokenAlg), logoutTokenType, logoutClaims{
		Issuer: n.Issuer, Subject: n.UserID, Audience: n.ClientID, IssuedAt: now.Unix(), Expiry: now.Add(logoutTokenLifetime).Unix(),
		ID: rand.Text(), SessionID: n.SessionID, Events: map[string]struct{}{logoutEvent: {}},
	})
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, client.BackchannelLogoutURI,
		strings.NewReader(url.Values{"logout_token": {token}}.Encode()))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", formType)
	response, err := p.Outbound.Client().Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("status %d", response.StatusCode)
	}
	return nil
}
