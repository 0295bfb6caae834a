package server_test

import (
	"cmp"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/internal/testenv/smtptest"
	"realmgate/oauth/oauthtest"
	"realmgate/tenancy"
)

const (
	crossingActors = 4
	crossingSteps  = 120
)

// markedRealm is a realm in which every value that the test writes holds its
// mark, while the names of things are the same as in the other realms.
type markedRealm struct {
	*servertest.Realm
	mark string
	// post is the mail server that the realm is to use.
	post *smtptest.Server
	// inspector is the secret of the client that introspects.
	inspector string
	// others matches what belongs to another realm.
	others []string

	mu       sync.Mutex
	requests map[string]bool // the IDs of those that this realm answered
	streamed strings.Builder // what its webhook received
}

func newMarkedRealm(t *testing.T, r *servertest.Realm) *markedRealm {
	m := &markedRealm{Realm: r, mark: servertest.Unique("mark"), post: r.Mail, requests: map[string]bool{}}
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, call *http.Request) {
		m.mu.Lock()
		defer m.mu.Unlock()
		_, _ = io.Copy(&m.streamed, call.Body)
	}))
	t.Cleanup(receiver.Close)
	r.Admin.Post("/api/admin/webhooks", object{"Url": receiver.URL}).Expect(201)
	r.Admin.Patch("/api/admin/settings/limits", object{"ClientAuthentication": object{"Max": 10_000}}).Expect(200)
	m.inspector = oauthtest.Register(t, r, object{"ClientId": "inspector", "GrantTypes": []string{"client_credentials"}}).Secret
	return m
}

// expectOwn fails if a text holds anything of another realm.
func (m *markedRealm) expectOwn(t *testing.T, what, text string) {
	t.Helper()
	for _, foreign := range m.others {
		if i := strings.Index(text, foreign); i >= 0 {
			t.Fatalf("%s of %s holds %s of another realm: %.300q", what, m.Slug, foreign, text[max(i-150, 0):])
		}
	}
}

// TestRandomWorkStaysInItsRealm has several actors work at once, each in all
// realms and each with a model of what it has done there. A seed fixes what every
// actor does; how they interleave is left to the machine.
func TestRandomWorkStaysInItsRealm(t *testing.T) {
	seed, err := strconv.ParseUint(cmp.Or(os.Getenv("REALMGATE_TEST_SEED"), "1"), 10, 64)
	require.NoError(t, err, "REALMGATE_TEST_SEED")
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		d := servertest.New(t, dialect, "DB_MAX_CONNS=8") // so few that realms keep taking each other's connections
		realms := []*markedRealm{newMarkedRealm(t, d.NewRealm(t)), newMarkedRealm(t, d.NewRealm(t)), newMarkedRealm(t, d.System(t))}
		for _, r := range realms {
			for _, other := range realms {
				if other != r {
					r.others = append(r.others, other.mark)
				}
				if other != r && r.Slug != tenancy.SystemSlug { // the control plane knows its tenants' IDs
					r.others = append(r.others, tenancy.Current(other.Context()).ID, other.Issuer)
				}
			}
		}
		realms[0].post = smtptest.New(t)
		own, _ := url.Parse(realms[0].post.URL())
		realms[0].Admin.Patch("/api/admin/settings", `{"Smtp": {"Host": "127.0.0.1", "Port": `+own.Port()+`, "Security": "none", "FromAddress": "id@example.com"}}`).Expect(200)
		setUp := map[*markedRealm]int{}
		for _, r := range realms {
			setUp[r] = len(r.Events(""))
		}

		actors := make([]*actor, crossingActors)
		var acting sync.WaitGroup
		for i := range actors {
			acting.Go(func() {
				t.Run(fmt.Sprintf("seed %d actor %d", seed, i), func(t *testing.T) {
					actors[i] = newActor(t, i, rand.New(rand.NewPCG(seed, uint64(i))), realms)
					actors[i].run(crossingSteps)
				})
			})
		}
		if acting.Wait(); t.Failed() || slices.Contains(actors, nil) {
			return
		}
		for i, r := range realms {
			var models []*model
			for _, a := range actors {
				models = append(models, a.models[i])
			}
			r.expectMail(t, models, d.Mail, realms[0].post)
			r.expectAudit(t, models, setUp[r])
			r.expectRows(t)
		}
	})
}

func (m *markedRealm) expectMail(t *testing.T, models []*model, servers ...*smtptest.Server) {
	for _, model := range models {
		for range model.mails {
			mail := m.post.Wait(t, model.address)
			m.expectOwn(t, "a mail", mail.FromName+mail.Subject+mail.Text+mail.HTML)
			assert.True(t, strings.HasPrefix(mail.Link(), m.Issuer+"/"), mail.Link())
		}
		total := 0
		for _, server := range servers {
			total += len(server.Received(model.address))
		}
		assert.Equal(t, model.mails, total, "mails to %s", model.address)
	}
}

// expectAudit compares the events after the first few with the models.
func (m *markedRealm) expectAudit(t *testing.T, models []*model, after int) {
	want, got := map[string]int{}, map[string]int{}
	for _, model := range models {
		for action, count := range model.changes {
			want[action] += count
		}
	}
	var events []struct{ Action, Outcome, RequestID string }
	require.NoError(t, tenancy.DB(m.Context()).Table("audit_events").Where("seq > ?", after).Order("seq").Find(&events).Error)
	var last string
	for _, event := range events {
		assert.True(t, event.RequestID == "" || m.requests[event.RequestID], "%s has a %s of a request that it did not answer", m.Slug, event.Action)
		if _, modelled := want[event.Action]; modelled && event.Outcome == "success" {
			got[event.Action]++
			last = event.RequestID
		}
	}
	assert.Equal(t, want, got, "the changes in the audit log of %s", m.Slug)
	assert.Equal(t, true, m.Admin.Get("/api/admin/audit/verify").Expect(200).Value("Intact"))

	streamed := func() string {
		m.mu.Lock()
		defer m.mu.Unlock()
		return m.streamed.String()
	}
	require.Eventually(t, func() bool { return strings.Contains(streamed(), last) }, time.Minute, 10*time.Millisecond, "the webhook of %s is behind", m.Slug)
	m.expectOwn(t, "the webhook", streamed())
}

func (m *markedRealm) expectRows(t *testing.T) {
	require.NoError(t, m.Store.Snapshot(t.Context(), tenancy.Current(m.Context()), func(from tenancy.Snapshot) error {
		for _, table := range from.Tables {
			for row, err := range from.Rows(table) {
				require.NoError(t, err)
				m.expectOwn(t, "the table "+table.Name, fmt.Sprintf("%s", row))
			}
		}
		return nil
	}))
}
