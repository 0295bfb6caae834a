// Package par takes pushed authorization requests (RFC 9126). A client posts the
// parameters to /connect/par with its credential, and sends the browser to the
// authorization endpoint with only the request_uri that it got back.
package par

import (
	"context"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/gin-gonic/gin"
	"gorm.io/gorm"

	"realmgate/internal/ratelimit"
	"realmgate/internal/secret"
	"realmgate/internal/web"
	"realmgate/oauth"
	"realmgate/rbac/routes"
	"realmgate/tenancy"
)

const (
	path      = "/connect/par"
	uriPrefix = "urn:ietf:params:oauth:request_uri:"

	// lifetime is how long the browser has to arrive, and signInTime how long the
	// person then has to finish.
	lifetime   = 90 * time.Second
	signInTime = 30 * time.Minute

	maxParamBytes   = 32 << 10
	publicPerMinute = 300
	// bytesPerMinute is what one client may have stored through one node. A request counts as at least rowBytes.
	bytesPerMinute, rowBytes = 4 << 20, 256
	countedClients           = 10_000
)

var errUnknown = oauth.Refuse("invalid_request_uri", "This sign-in request has expired or was already used. Go back to the app and start again.")

type pushedRequest struct {
	Hash      string `gorm:"primaryKey"`
	ClientID  string
	Params    string
	Opened    bool
	ExpiresAt time.Time
}

type endpoint struct {
	provider  *oauth.Provider
	allowance oauth.Allowance
	stored    *ratelimit.Table
}

// Enable adds the endpoint to a provider.
func Enable(p *oauth.Provider, r *routes.Router) {
	e := endpoint{p, oauth.NewAllowance(publicPerMinute), ratelimit.NewTable(countedClients)}
	p.Pushed = e
	p.MountEndpoint(r, path, "oauth.push", e.push)
	p.Advertise(func(_ context.Context, m *oauth.Metadata) error {
		m.PushEndpoint = m.Issuer + path
		return nil
	})
	r.Store.Expire("pushed_requests", 0)
}

func (e endpoint) push(c *gin.Context) error {
	ctx := c.Request.Context()
	client, params, err := e.provider.AuthenticateClient(c)
	if err != nil {
		return err
	}
	if client.IsPublic() {
		if err := e.allowance.Take(ctx); err != nil {
			return err
		}
	}
	if params.Has("request_uri") {
		return oauth.Refuse("invalid_request", "A pushed request can't hold a request_uri.")
	}
	for _, credential := range []string{"client_secret", "client_assertion", "client_assertion_type"} {
		params.Del(credential)
	}
	params.Set("client_id", client.ClientID)
	if params, err = e.provider.OpenRequestObject(ctx, client, params); err != nil {
		return err
	}
	if err := e.bind(c.Request, params); err != nil {
		return err
	}
	if err := e.provider.CheckAuthorization(ctx, client, params); err != nil {
		return err
	}
	requestURI := uriPrefix + secret.New()
	row := pushedRequest{Hash: secret.Hash(requestURI), ClientID: client.ClientID, Params: params.Encode(), ExpiresAt: tenancy.Now(ctx).Add(lifetime)}
	if len(row.Params) > maxParamBytes {
		return oauth.Refuse("invalid_request", "The parameters are larger than 32 KiB.").WithStatus(http.StatusRequestEntityTooLarge)
	}
	if err := e.store(ctx, row, client.IsPublic()); err != nil {
		return err
	}
	oauth.WriteJSON(c, http.StatusCreated, struct {
		RequestURI string `json:"request_uri"`
		ExpiresIn  int    `json:"expires_in"`
	}{requestURI, int(lifetime.Seconds())})
	return nil
}

// store bounds the bytes that a client can have kept. Anybody can speak for a public
// client, so each address is counted apart. Once a minute it deletes what has expired.
func (e endpoint) store(ctx context.Context, row pushedRequest, public bool) error {
	realm, now := tenancy.Current(ctx).ID, tenancy.Now(ctx)
	key := realm + " " + row.ClientID
	if public {
		key += " " + ratelimit.Subject(web.From(ctx).ClientIP)
	}
	if err := e.stored.TakeMany(key, max(len(row.Params), rowBytes), ratelimit.Rule{Max: bytesPerMinute, WindowSeconds: 60}, now); err != nil {
		return err
	}
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if e.stored.Take(realm, ratelimit.Rule{Max: 1, WindowSeconds: 60}, now) == nil {
			if err := tenancy.DB(ctx).Where("expires_at < ?", now).Delete(&pushedRequest{}).Error; err != nil {
				return err
			}
		}
		return tenancy.DB(ctx).Create(&row).Error
	})
}

// bind ties the code to the key of a DPoP proof, if one came (RFC 9449, section 10.1).
func (e endpoint) bind(r *http.Request, params url.Values) error {
	if len(r.Header.Values("DPoP")) == 0 || e.provider.Proofs == nil {
		return nil
	}
	jkt, err := e.provider.Proofs.Verify(r, "", "")
	if err != nil {
		return err
	}
	if named := params.Get("dpop_jkt"); named != "" && named != jkt {
		return oauth.Refuse("invalid_dpop_proof", "The proof is not by the key that dpop_jkt names.")
	}
	params.Set("dpop_jkt", jkt)
	return nil
}

func (endpoint) Load(ctx context.Context, clientID, requestURI string) (url.Values, error) {
	if !strings.HasPrefix(requestURI, uriPrefix) {
		return nil, errUnknown
	}
	var row pushedRequest
	if found := live(ctx, requestURI).Where("client_id = ?", clientID).Find(&row); found.Error != nil {
		return nil, found.Error
	} else if found.RowsAffected == 0 {
		return nil, errUnknown
	}
	if !row.Opened {
		err := live(ctx, requestURI).Where("NOT opened").Updates(pushedRequest{Opened: true, ExpiresAt: tenancy.Now(ctx).Add(signInTime)}).Error
		if err != nil {
			return nil, err
		}
	}
	return url.ParseQuery(row.Params)
}

func (endpoint) Consume(ctx context.Context, requestURI string) error {
	spent := live(ctx, requestURI).Delete(&pushedRequest{})
	if spent.Error == nil && spent.RowsAffected == 0 {
		return errUnknown
	}
	return spent.Error
}

func live(ctx context.Context, requestURI string) *gorm.DB {
	return tenancy.DB(ctx).Where("hash = ? AND expires_at > ?", secret.Hash(requestURI), tenancy.Now(ctx))
}
