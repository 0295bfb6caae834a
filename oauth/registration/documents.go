package registration

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"realmgate/internal/outbound"
	"realmgate/internal/text"
	"realmgate/oauth"
	"realmgate/oauth/clients"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	maxDocumentIDLength = 255
	maxMetadataHosts    = 100
	// A document is read again after its max-age, within these bounds.
	shortestFreshness = time.Minute
	usualFreshness    = 5 * time.Minute
	longestFreshness  = time.Hour
)

var (
	maxAgePattern = regexp.MustCompile(`(?i)(?:^|[ ,])max-age=(\d{1,9})|no-store|no-cache`)
	// errNoDocument doesn't say why, or a stranger could probe the network behind the server.
	errNoDocument = badDocument("It could not be fetched: it must answer 200 at once, without a redirect.")
)

type documentKey struct{ realmID, address string }

// document is a client's metadata as it publishes it under its ID.
type document struct {
	metadata
	ClientID string          `json:"client_id"`
	Secret   json.RawMessage `json:"client_secret"`
}

func badDocument(why string) error {
	return oauth.Refuse("invalid_client", "The app's metadata document can't be used. %s", why)
}

// hasDocument is isAddress in SQL.
const hasDocument = "client_id LIKE 'http%://%'"

// isAddress tells the ID of a client that has a document from a generated one.
func isAddress(clientID string) bool {
	return strings.HasPrefix(clientID, "https://") || strings.HasPrefix(clientID, "http://")
}

func (p Policy) allowsDocument(address string) bool {
	u, err := url.Parse(address)
	return err == nil && p.MetadataDocuments && (len(p.MetadataHosts) == 0 || slices.Contains(p.MetadataHosts, strings.ToLower(u.Hostname())))
}

func (p *Policy) setDocuments(change PolicyChange) error {
	if change.MetadataDocuments != nil {
		p.MetadataDocuments = *change.MetadataDocuments
	}
	if change.MetadataHosts == nil {
		return nil
	}
	hosts := text.CleanList(*change.MetadataHosts)
	if len(hosts) > maxMetadataHosts {
		return invalid("MetadataHosts", "List at most %d hosts.", maxMetadataHosts)
	}
	for i, host := range hosts {
		parsed, err := outbound.ParseHost(host)
		if err != nil {
			return invalid("MetadataHosts", "%q is not a host name. Write it like app.example.com.", text.Clip(host, 80))
		}
		hosts[i] = cmp.Or(parsed.Name, host)
	}
	p.MetadataHosts = text.CleanList(hosts)
	return nil
}

// learn registers a client from its document, or brings it up to date. It leaves alone
// a client that an admin has made or switched off.
func (s *Service) learn(ctx context.Context, clientID string) error {
	if !isAddress(clientID) {
		return nil
	}
	policy, err := s.Policy(ctx)
	if err != nil || !policy.allowsDocument(clientID) {
		return err
	}
	index, err := s.clients.Index(ctx)
	if err != nil {
		return err
	}
	key := documentKey{tenancy.Current(ctx).ID, clientID}
	known, err := s.clients.Lookup(ctx, clientID)
	if until, _ := s.fetched.GetIfPresent(key); err != nil || (known != nil && (!known.IsDynamic || tenancy.Now(ctx).Before(until))) {
		return err
	}
	if known == nil && index.Has(clientID) {
		return nil
	}
	if err := cmp.Or(s.checkAddress(clientID), s.allowance.Take(ctx)); err != nil {
		return err
	}
	m, freshFor, err := s.fetch(ctx, clientID)
	if err != nil {
		return err
	}
	if err := s.adopt(ctx, clientID, m, policy, known); err != nil {
		if e, ok := errors.AsType[*oauth.Error](inRegistrationTerms(err)); ok && e.Status == http.StatusBadRequest {
			return badDocument(e.Description)
		}
		return err
	}
	s.fetched.Set(key, tenancy.Now(ctx).Add(freshFor))
	return nil
}

func (s *Service) checkAddress(address string) error {
	u, err := url.Parse(address)
	if err != nil || len(address) > maxDocumentIDLength || s.outbound.CheckURL(address) != nil || strings.Trim(u.Path, "/") == "" ||
		slices.ContainsFunc(strings.Split(u.Path, "/"), func(segment string) bool { return segment == "." || segment == ".." }) {
		return badDocument("Its address must be public https of at most 255 characters, with a path and no dot segment or fragment.")
	}
	return nil
}

func (s *Service) fetch(ctx context.Context, address string) (*metadata, time.Duration, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, 0, errNoDocument
	}
	request.Header.Set("Accept", "application/json")
	response, err := s.outbound.Client().Do(request)
	if err != nil {
		return nil, 0, errNoDocument
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxMetadataBytes+1))
	if err != nil || response.StatusCode != http.StatusOK {
		return nil, 0, errNoDocument
	}
	var d document
	if len(body) > maxMetadataBytes || json.Unmarshal(body, &d) != nil || d.ClientID != address {
		return nil, 0, badDocument("It must be a JSON object of at most 16 KiB, whose client_id is its own address.")
	}
	d.AuthMethod = cmp.Or(d.AuthMethod, string(clients.AuthNone))
	if d.Secret != nil || (d.AuthMethod != string(clients.AuthNone) && d.AuthMethod != string(clients.AuthPrivateKey)) {
		return nil, 0, badDocument("It can have no secret, so its token_endpoint_auth_method must be none or private_key_jwt.")
	}
	// The host is all that is known about the app, so people see it wherever they see the name.
	d.Name = fmt.Sprintf("%s (%s)", cmp.Or(text.Clip(text.Clean(d.Name), 60), "App"), request.URL.Host)
	return &d.metadata, freshness(response.Header.Get("Cache-Control")), nil
}

func freshness(cacheControl string) time.Duration {
	found := maxAgePattern.FindStringSubmatch(cacheControl)
	if found == nil {
		return usualFreshness
	}
	seconds, _ := strconv.Atoi(found[1]) // 0 for no-store
	return min(max(time.Duration(seconds)*time.Second, shortestFreshness), longestFreshness)
}

// adopt stores what a document says. One that has not changed costs no write.
func (s *Service) adopt(ctx context.Context, clientID string, m *metadata, policy Policy, known *clients.Client) error {
	config, err := s.describedBy(ctx, clientID, m, policy)
	if err != nil {
		return err
	}
	if known != nil && len(audit.Diff(&known.Config, new(follow(known.Config, config)))) == 0 {
		return nil
	}
	ctx = audit.WithActor(ctx, audit.Actor{Type: audit.Service})
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		policy, err := s.lockPolicy(ctx)
		if err != nil || !policy.allowsDocument(clientID) {
			return err
		}
		config, err := s.describedBy(ctx, clientID, m, policy)
		if err != nil {
			return err
		}
		return s.store(ctx, config, policy)
	})
}

func (s *Service) describedBy(ctx context.Context, clientID string, m *metadata, policy Policy) (clients.Config, error) {
	config, err := s.configOf(ctx, m, policy)
	if config.ClientID, config.RequireConsent = clientID, true; err != nil {
		return config, err
	}
	return config, s.clients.Check(ctx, &config)
}

// follow takes from a document what it describes, and keeps what admins decide. A requirement is never lifted.
func follow(c, described clients.Config) clients.Config {
	c.Name, c.Type, c.GrantTypes, c.IDTokenAlg = described.Name, described.Type, described.GrantTypes, described.IDTokenAlg
	c.RedirectURIs, c.PostLogoutRedirectURIs = described.RedirectURIs, described.PostLogoutRedirectURIs
	c.BackchannelLogoutURI = described.BackchannelLogoutURI
	c.Authentication, c.JWKS, c.JWKSURI = described.Authentication, described.JWKS, described.JWKSURI
	c.RequirePAR, c.RequireDPoP = c.RequirePAR || described.RequirePAR, c.RequireDPoP || described.RequireDPoP
	c.RequireSignedRequest = c.RequireSignedRequest || described.RequireSignedRequest
	return c
}

func (s *Service) store(ctx context.Context, config clients.Config, policy Policy) error {
	stored, err := s.clients.Get(ctx, config.ClientID)
	switch {
	case errors.Is(err, clients.ErrNotFound):
		err = s.makeRoom(ctx, policy, true)
	case err != nil || !stored.IsDynamic || len(audit.Diff(&stored.Config, new(follow(stored.Config, config)))) == 0:
		return err
	default:
		var idle int64
		if err := unclaimed(ctx).Where("client_id = ?", config.ClientID).Count(&idle).Error; err != nil {
			return err
		}
		if idle == 0 {
			_, err = s.clients.Update(ctx, config.ClientID, func(c *clients.Config) error { *c = follow(*c, config); return nil })
			return err
		}
		// An edit would save it from makeRoom, and so let a stranger fill the realm for good.
		err = s.clients.Delete(ctx, config.ClientID)
	}
	if err == nil {
		_, err = s.clients.CreateFrom(ctx, config, clients.Provenance{Dynamic: true})
	}
	return err
}

// dropDocuments deletes the clients whose documents a policy no longer allows. One that is
// switched off stays, so that it does not come back with the policy.
func (s *Service) dropDocuments(ctx context.Context, policy Policy) error {
	var ids []string
	if err := registered(ctx).Where(hasDocument).Pluck("client_id", &ids).Error; err != nil {
		return err
	}
	for _, id := range slices.DeleteFunc(ids, policy.allowsDocument) {
		client, err := s.clients.Get(ctx, id)
		if err == nil && client.IsActive {
			err = s.clients.Delete(ctx, id)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
