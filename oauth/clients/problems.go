package clients

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"net/url"
	"strings"
	"time"

	"realmgate/internal/problem"
	"realmgate/internal/ratelimit"
	"realmgate/internal/text"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// Anyone can send a request in a client's name, so all of this is bounded. The bound for
// each code keeps a flood of one kind from pushing out the others.
const (
	problemLifetime  = 7 * 24 * time.Hour
	problemsPerCode  = 5
	problemsPerRealm = 1000
	maxSentLength    = 300
	notesPerCode     = 30
	notesPerRealm    = 300
	noteTimeout      = 2 * time.Second
)

// The codes of the refusals that are explained. Any other has the protocol's error code.
const (
	ProblemRedirectURI = "redirect_uri_mismatch"
	ProblemLogoutURI   = "post_logout_redirect_uri_mismatch"
	ProblemNoPKCE      = "pkce_missing"
	ProblemScope       = "invalid_scope"
	ProblemResource    = "invalid_target"
	ProblemGrantType   = "unauthorized_client"
	ProblemCredential  = "invalid_client"
	ProblemOrigin      = "origin_not_allowed"
	// ProblemRefreshRace is a reuse within RefreshRaceSeconds of the first use, and ProblemRefreshReuse a later one.
	ProblemRefreshRace  = "refresh_token_raced"
	ProblemRefreshReuse = "refresh_token_reused"
)

// RefreshRaceSeconds is the grace period that is offered to an app which refreshes in parallel.
const RefreshRaceSeconds = 30

var errNoProblem = problem.New(http.StatusNotFound, "Client.ProblemNotFound", "This problem is no longer on the client's list.")

// Refusal is a request of a client that was turned down. It must hold no secret.
type Refusal struct {
	Code string
	// Sent is the value at fault, if there is one.
	Sent   string
	Detail string
}

// Problem is a refusal as an admin sees it, beside the client's options as they are now.
type Problem struct {
	ID       string `json:"Id"`
	Code     string
	Detail   string
	Sent     string `doc:"What the request had. Anyone can have sent it."`
	Expected string
	Count    int64 `doc:"A flood is not counted in full."`
	LastAt   time.Time
	Fix      string `doc:"What to do."`
	Remedy   string `doc:"What POST …/fix would change. Empty where no change is safe to offer."`

	apply func(*Config)
}

type problemRow struct {
	ID, Code, Sent, Detail string
	Times                  int64
	LastAt                 time.Time
}

// Note adds a refusal to a client's problems. It passes over unknown clients, and whatever
// exceeds the node's budget, without SQL. Call it outside transactions.
func (s *Service) Note(ctx context.Context, clientID string, r Refusal) error {
	index, err := s.Index(ctx)
	if err != nil || !index.Has(clientID) {
		return err
	}
	realmID, now := tenancy.Current(ctx).ID, tenancy.Now(ctx)
	within := func(key string, perMinute int) bool {
		return s.noted.Take(key, ratelimit.Rule{Max: perMinute, WindowSeconds: 60}, now) == nil
	}
	if !within(realmID+" "+clientID+" "+r.Code, notesPerCode) || !within(realmID, notesPerRealm) {
		return nil
	}
	if r.Code == ProblemRedirectURI || r.Code == ProblemLogoutURI {
		r.Sent = withoutSecrets(r.Sent, *index.byID[clientID].addressesFor(r.Code))
	}
	r.Sent, r.Detail = printable(r.Sent), printable(r.Detail)
	digest := sha256.Sum256([]byte(r.Code + "\n" + r.Sent + "\n" + r.Detail))
	ctx, cancel := context.WithTimeout(ctx, noteTimeout)
	defer cancel()
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		var times int64
		err := tenancy.DB(ctx).Raw(`INSERT INTO client_problems (client_id, id, code, sent, detail, times, last_at, expires_at)
			VALUES (?, ?, ?, ?, ?, 1, ?, ?) ON CONFLICT (client_id, id) DO UPDATE
			SET times = client_problems.times + 1, last_at = excluded.last_at, expires_at = excluded.expires_at RETURNING times`,
			clientID, hex.EncodeToString(digest[:8]), r.Code, r.Sent, r.Detail, now, now.Add(problemLifetime)).Scan(&times).Error
		if err != nil || times > 1 {
			return err
		}
		return dropOldProblems(ctx, clientID, r.Code)
	})
}

func dropOldProblems(ctx context.Context, clientID, code string) error {
	err := tenancy.DB(ctx).Exec(`DELETE FROM client_problems WHERE client_id = ? AND code = ? AND id NOT IN
		(SELECT id FROM client_problems WHERE client_id = ? AND code = ? ORDER BY last_at DESC LIMIT ?)`,
		clientID, code, clientID, code, problemsPerCode).Error
	if err != nil {
		return err
	}
	return tenancy.DB(ctx).Exec(`DELETE FROM client_problems
		WHERE last_at <= (SELECT last_at FROM client_problems ORDER BY last_at DESC LIMIT 1 OFFSET ?)`, problemsPerRealm).Error
}

func (c *Config) addressesFor(code string) *[]string {
	if code == ProblemLogoutURI {
		return &c.PostLogoutRedirectURIs
	}
	return &c.RedirectURIs
}

// withoutSecrets cuts from an address the parts in which apps put tokens and passwords.
func withoutSecrets(address string, registered []string) string {
	if Spelled(registered, address) != "" {
		return address
	}
	if end := strings.IndexAny(address, "?#;"); end >= 0 {
		address = address[:end+1] + "..."
	}
	if u, err := url.Parse(address); err != nil || u.User != nil {
		if at := strings.LastIndexByte(address, '@'); at >= 0 {
			return "..." + address[at:]
		}
	}
	return address
}

// printable keeps a stranger's text from hiding or faking a part of itself.
func printable(s string) string {
	return strings.Map(func(r rune) rune {
		if r < ' ' || r > '~' {
			return '?'
		}
		return r
	}, text.Clip(s, maxSentLength))
}

// problems returns a client's recent refusals, the latest first.
func (s *Service) problems(ctx context.Context, client *Client) ([]Problem, error) {
	var rows []problemRow
	err := tenancy.DB(ctx).Table("client_problems").Where("client_id = ? AND expires_at > ?", client.ClientID, tenancy.Now(ctx)).
		Order("last_at DESC, id").Find(&rows).Error
	all := make([]Problem, len(rows))
	for i, r := range rows {
		all[i] = Problem{ID: r.ID, Code: r.Code, Detail: r.Detail, Sent: r.Sent, Count: r.Times, LastAt: r.LastAt.UTC()}
		all[i].explain(client)
	}
	return all, err
}

// fixProblem makes the change that a problem offers, as an ordinary edit of the client.
func (s *Service) fixProblem(ctx context.Context, clientID, problemID string) (fixed Client, err error) {
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		r, err := findLocked(ctx, clientID)
		if err != nil {
			return err
		}
		all, err := s.problems(ctx, new(r.client(tenancy.Now(ctx))))
		if err != nil {
			return err
		}
		for _, p := range all {
			if p.ID != problemID {
				continue
			}
			if p.apply == nil {
				return problem.Conflict("Client.NoRemedy", "There is no change to make for this problem. %s", p.Fix)
			}
			if fixed, err = s.Update(ctx, clientID, func(c *Config) error { p.apply(c); return nil }); err != nil {
				return err
			}
			if err := audit.Record(ctx, audit.Entry{Action: "client.fix_problem", Target: r.target(), Reason: p.Code}); err != nil {
				return err
			}
			return tenancy.DB(ctx).Exec("DELETE FROM client_problems WHERE client_id = ? AND id = ?", clientID, problemID).Error
		}
		return errNoProblem
	})
	return fixed, err
}

func (s *Service) clearProblems(ctx context.Context, clientID string) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		r, err := find(ctx, clientID)
		if err != nil {
			return err
		}
		if err := tenancy.DB(ctx).Exec("DELETE FROM client_problems WHERE client_id = ?", clientID).Error; err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: "client.clear_problems", Target: r.target()})
	})
}
