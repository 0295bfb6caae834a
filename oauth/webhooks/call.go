package webhooks

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/google/uuid"

	"realmgate/oauth/keys"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	// Scope is the one scope of the token on a call.
	Scope         = "audit:deliver"
	tokenLifetime = time.Minute
	// maxBatchBytes stays under the body limit that proxies commonly start with.
	maxBatchBytes = 512 << 10
)

// claims are those of an access token, so a receiver checks them like any other.
type claims struct {
	Issuer    string   `json:"iss"`
	Subject   string   `json:"sub"`
	Audience  []string `json:"aud"`
	IssuedAt  int64    `json:"iat"`
	ExpiresAt int64    `json:"exp"`
	ID        string   `json:"jti"`
	ClientID  string   `json:"client_id"`
	Scope     string   `json:"scope"`
	Scopes    []string `json:"scp"`
	TenantID  string   `json:"tenantId"`
	RealmID   string   `json:"realm_id"`
}

// request makes a call that carries as many of the events as fit, and at least one.
func (s *Service) request(ctx context.Context, w *Webhook, events []audit.Event) (req *http.Request, carried int, err error) {
	var batch struct{ Events []json.RawMessage }
	size := 0
	for _, event := range events {
		encoded, err := json.Marshal(s.shown(event))
		if err != nil {
			return nil, 0, err
		}
		if size += len(encoded); size > maxBatchBytes && len(batch.Events) > 0 {
			break
		}
		batch.Events = append(batch.Events, encoded)
	}
	body, err := json.Marshal(batch)
	if err != nil {
		return nil, 0, err
	}
	now, tenant, subject := tenancy.Now(ctx), tenancy.Current(ctx).Slug, "webhook:"+w.ID
	token, err := s.keys.Sign(ctx, keys.RS256, "at+jwt", claims{
		Issuer: tenancy.PrimaryOrigin(ctx), Subject: subject, Audience: []string{w.Audience},
		IssuedAt: now.Unix(), ExpiresAt: now.Add(tokenLifetime).Unix(), ID: uuid.NewString(),
		ClientID: subject, Scope: Scope, Scopes: []string{Scope}, TenantID: tenant, RealmID: tenancy.Current(ctx).ID,
	})
	if err != nil {
		return nil, 0, err
	}
	if req, err = http.NewRequestWithContext(ctx, http.MethodPost, w.URL, bytes.NewReader(body)); err != nil {
		return nil, 0, err
	}
	req.Header = http.Header{
		"Authorization": {"Bearer " + token}, "X-Tenant-Id": {tenant},
		"Content-Type": {"application/json"}, "User-Agent": {"Realmgate"},
	}
	return req, len(batch.Events), nil
}

// send reports a failure in words for the realm's admins. It repeats nothing of
// the answer's body.
func (s *Service) send(req *http.Request) error {
	resp, err := s.guard.Client().Do(req)
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		return wrapped.Err
	}
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	_, _ = io.CopyN(io.Discard, resp.Body, 4<<10) // so that the connection can be used again
	if resp.StatusCode/100 != 2 {
		return fmt.Errorf("the receiver answered %d %s", resp.StatusCode, http.StatusText(resp.StatusCode))
	}
	return nil
}
