// Package device is the device authorization grant (RFC 8628), for clients that
// have no browser.
//
//	POST /connect/device   the client gets a device code, and a short code to show
//	/device                a signed-in person enters the short code, and decides
//	POST /connect/token    the client polls with the device code
package device

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/gin-gonic/gin"

	"realmgate/internal/dbpool"
	"realmgate/internal/secret"
	"realmgate/internal/web"
	"realmgate/oauth"
	"realmgate/oauth/clients"
	"realmgate/rbac/routes"
	"realmgate/realms/limits"
	"realmgate/tenancy"
)

const (
	endpointPath = "/connect/device"
	pagePath     = "/device"

	lifetime = 10 * time.Minute
	// intervalSeconds is the least time between polls, and what slow_down adds to it.
	intervalSeconds = 5
	// jitter forgives a poll that the network has brought closer to the one before.
	jitter          = time.Second
	publicPerMinute = 60
)

type state string

const (
	pending  state = "pending"
	approved state = "approved"
	denied   state = "denied"
)

type deviceRequest struct {
	Hash            string `gorm:"primaryKey"`
	UserCodeHash    string
	ClientID        string
	Reach           oauth.Reach `gorm:"serializer:json"`
	ClientIP        string
	State           state
	IntervalSeconds int
	PolledAt        *time.Time
	CreatedAt       time.Time
	ExpiresAt       time.Time
}

// grantKey keeps a device code from being redeemed as an authorization code.
func (r *deviceRequest) grantKey() string { return "device:" + r.Hash }

type flow struct {
	provider  *oauth.Provider
	limits    *limits.Service
	allowance oauth.Allowance
}

// Enable adds the grant type, its endpoint and its page.
func Enable(p *oauth.Provider, r *routes.Router, guesses *limits.Service) {
	f := flow{p, guesses, oauth.NewAllowance(publicPerMinute)}
	p.HandleGrant(clients.GrantDevice, f.poll)
	p.MountEndpoint(r, endpointPath, "oauth.device", f.start)
	p.Advertise(func(_ context.Context, m *oauth.Metadata) error {
		m.DeviceEndpoint = m.Issuer + endpointPath
		return nil
	})
	f.mountPages(r)
	// Kept a while, so that a late poll hears expired_token.
	r.Store.Expire("device_requests", time.Hour)
}

func (f flow) start(c *gin.Context) error {
	ctx := c.Request.Context()
	client, form, err := f.provider.AuthenticateClient(c)
	if err != nil {
		return err
	}
	if !client.HasGrant(clients.GrantDevice) {
		return oauth.Refuse("unauthorized_client", "This client may not use the device grant.")
	}
	if client.IsPublic() {
		if err := f.allowance.Take(ctx); err != nil {
			return err
		}
	}
	deviceCode, now := secret.New(), tenancy.Now(ctx)
	row := deviceRequest{
		Hash: secret.Hash(deviceCode), ClientID: client.ClientID, ClientIP: web.From(ctx).IP(), State: pending,
		IntervalSeconds: intervalSeconds, CreatedAt: now, ExpiresAt: now.Add(lifetime),
	}
	if row.Reach, err = f.provider.Permit(ctx, client, oauth.AskedFor(form)); err != nil {
		return err
	}
	code, err := insert(ctx, &row)
	if errors.Is(err, dbpool.ErrDuplicate) {
		code, err = insert(ctx, &row)
	}
	if err != nil {
		return err
	}
	page := tenancy.Issuer(ctx) + pagePath
	oauth.WriteJSON(c, http.StatusOK, struct {
		DeviceCode  string `json:"device_code"`
		UserCode    string `json:"user_code"`
		URI         string `json:"verification_uri"`
		CompleteURI string `json:"verification_uri_complete"`
		ExpiresIn   int    `json:"expires_in"`
		Interval    int    `json:"interval"`
	}{deviceCode, code.String(), page, page + "?user_code=" + code.String(), int(lifetime.Seconds()), intervalSeconds})
	return nil
}

// insert stores a request under a new user code, which may be taken.
func insert(ctx context.Context, row *deviceRequest) (code userCode, err error) {
	code = newUserCode()
	if row.UserCodeHash, err = code.hash(ctx); err != nil {
		return "", err
	}
	return code, tenancy.Tx(ctx, func(ctx context.Context) error { return tenancy.DB(ctx).Create(row).Error })
}

func (f flow) poll(ctx context.Context, req *oauth.TokenRequest) (*oauth.TokenResponse, error) {
	deviceCode := req.Form.Get("device_code")
	if deviceCode == "" {
		return nil, oauth.Refuse("invalid_request", "The device_code parameter is missing.")
	}
	var row deviceRequest
	found := tenancy.DB(ctx).Where("hash = ? AND client_id = ?", secret.Hash(deviceCode), req.Client.ClientID).Find(&row)
	switch {
	case found.Error != nil:
		return nil, found.Error
	case found.RowsAffected == 0:
		return nil, oauth.Refuse("invalid_grant", "The device code is unknown.")
	case !tenancy.Now(ctx).Before(row.ExpiresAt):
		return nil, oauth.Refuse("expired_token", "The device code has expired. Start again.")
	case row.State == denied:
		return nil, oauth.Refuse("access_denied", "The person did not allow the request.")
	case row.State == approved:
		return f.provider.Collect(ctx, req, row.grantKey())
	}
	return nil, keepWaiting(ctx, &row)
}

// keepWaiting notes a poll, and always returns an error to answer it with.
func keepWaiting(ctx context.Context, row *deviceRequest) error {
	now, answer := tenancy.Now(ctx), oauth.Refuse("authorization_pending", "The person has not decided yet.")
	if row.PolledAt != nil && now.Sub(*row.PolledAt) < time.Duration(row.IntervalSeconds)*time.Second-jitter {
		row.IntervalSeconds += intervalSeconds
		answer = oauth.Refuse("slow_down", "Poll at most every %d seconds.", row.IntervalSeconds)
	}
	if err := tenancy.DB(ctx).Model(row).Updates(deviceRequest{PolledAt: &now, IntervalSeconds: row.IntervalSeconds}).Error; err != nil {
		return err
	}
	return answer
}
