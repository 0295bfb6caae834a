package e2e

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/e2e/nodetest"
)

const faultPatience = 3 * time.Minute

// faultLoad keeps writing through a node while a test breaks things. Like a
// careful client, it repeats a request that got no answer or a 503. Any other
// answer has to be right.
type faultLoad struct {
	t        *testing.T
	node     *nodetest.Node
	operator *servertest.Client
	home     nodetest.Realm
	http     *http.Client

	writers []faultWriter
	// steps counts what each writer has finished, and unavailable the 503s.
	steps       []atomic.Int64
	unavailable atomic.Int64
	stopping    atomic.Bool
	running     sync.WaitGroup
}

// faultWriter is one kind of work. It remembers what was acknowledged.
type faultWriter interface {
	step(n int) error
	// verify runs at the end, when nothing is broken any more.
	verify(t *testing.T)
}

type faultAnswer struct {
	status   int
	location string
	body     []byte
	// repeated is set if an earlier attempt may have taken effect unseen.
	repeated bool
}

// withHeaders is a body for send. set is called for each attempt.
type withHeaders struct {
	body any
	set  func(http.Header)
}

// newFaultLoad sets a realm up. Nothing is written until start.
func newFaultLoad(t *testing.T, node *nodetest.Node) *faultLoad {
	l := &faultLoad{t: t, node: node, operator: node.Operator(), http: node.HTTPClient()}
	l.home = node.NewRealm(l.operator, "home")
	l.http.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	generous := servertest.JSON{"Max": 10_000}
	for _, admin := range []*servertest.Client{l.operator, l.home.Admin} {
		admin.Patch("/api/admin/settings/limits", servertest.JSON{"ApiPerSession": generous, "UnknownCodes": generous}).Expect(200)
	}
	l.operator.Post(blueprintsAPI, servertest.JSON{"Name": "plan", "Manifest": faultBlueprint}).Expect(201)
	l.writers = []faultWriter{&realmWriter{faultLoad: l}, newRefreshWriter(l), &approvalWriter{faultLoad: l}, loginWriter{l},
		newDirectoryWriter(l), newSupportWriter(l)}
	return l
}

func (l *faultLoad) start() {
	l.steps = make([]atomic.Int64, len(l.writers))
	for i, writer := range l.writers {
		l.running.Go(func() {
			for n := 0; !l.stopping.Load() && !l.t.Failed(); n++ {
				if err := writer.step(n); err != nil && l.t.Context().Err() == nil {
					l.t.Errorf("%T, step %d: %v", writer, n, err)
				}
				l.steps[i].Add(1)
			}
		})
	}
	l.t.Cleanup(l.stop)
}

func (l *faultLoad) stop() {
	l.stopping.Store(true)
	l.running.Wait()
}

func (l *faultLoad) await(what string, done func() bool) {
	l.t.Helper()
	require.Eventually(l.t, func() bool { return done() || l.t.Failed() }, faultPatience, 2*time.Millisecond, what)
	if l.t.Failed() {
		l.t.FailNow()
	}
}

// awaitProgress returns when every writer has finished another step.
func (l *faultLoad) awaitProgress() {
	l.t.Helper()
	before := make([]int64, len(l.steps))
	for i := range l.steps {
		before[i] = l.steps[i].Load()
	}
	for i := range l.steps {
		l.await(fmt.Sprintf("%T is stuck", l.writers[i]), func() bool { return l.steps[i].Load() > before[i] })
	}
}

// awaitRefusals returns when a few more requests have been answered with 503.
func (l *faultLoad) awaitRefusals() {
	l.t.Helper()
	enough := l.unavailable.Load() + 20
	l.await("the fault did not show", func() bool { return l.unavailable.Load() >= enough })
}

// finish lets the work recover, ends it, and checks all that was acknowledged.
func (l *faultLoad) finish() {
	l.t.Helper()
	l.awaitProgress()
	l.stop()
	for i, writer := range l.writers {
		writer.verify(l.t)
		l.t.Logf("%T: %d steps", writer, l.steps[i].Load())
	}
	expectSoundChain(l.t, l.operator)
	expectSoundChain(l.t, l.home.Admin)
}

func expectSoundChain(t *testing.T, admin *servertest.Client) {
	t.Helper()
	report := admin.Get("/api/admin/audit/verify").Expect(200)
	require.Equal(t, true, report.Value("Intact"), report.Body)
}

// stranger returns a realm's origin and an empty cookie jar, for send. Unlike the
// node's Client, it may be called while the node restarts.
func (l *faultLoad) stranger(slug string) *servertest.Client {
	jar, _ := cookiejar.New(nil)
	return &servertest.Client{Origin: strings.Replace(l.home.Issuer, l.home.Slug, slug, 1), Jar: jar}
}

// send repeats a request until it gets an answer other than 503. It takes only
// the origin and the credentials from the client, whose own methods would end
// the test when the connection breaks.
func (l *faultLoad) send(as *servertest.Client, method, path string, body any) (answer faultAnswer, err error) {
	ctx, cancel := context.WithTimeout(l.t.Context(), faultPatience)
	defer cancel()
	extra := func(http.Header) {}
	if with, ok := body.(withHeaders); ok {
		body, extra = with.body, with.set
	}
	content, _ := json.Marshal(body)
	contentType := "application/json"
	if form, ok := body.(url.Values); ok {
		content, contentType = []byte(form.Encode()), "application/x-www-form-urlencoded"
	} else if body == nil {
		content = nil
	}
	client := *l.http
	client.Jar = as.Jar
	for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
		req, _ := http.NewRequestWithContext(ctx, method, as.Origin+path, bytes.NewReader(content))
		req.Header = http.Header{"Content-Type": {contentType}, "X-Csrf-Token": {as.CSRF}}
		extra(req.Header)
		resp, err := client.Do(req)
		if err == nil {
			answer.status, answer.location = resp.StatusCode, resp.Header.Get("Location")
			answer.body, err = io.ReadAll(resp.Body)
			_ = resp.Body.Close()
		}
		switch {
		case errors.Is(err, syscall.ECONNREFUSED):
			continue
		case err != nil:
		case answer.status != http.StatusServiceUnavailable:
			return answer, nil
		case resp.Header.Get("Retry-After") == "":
			return answer, fmt.Errorf("%s %s: a 503 without Retry-After", method, path)
		default:
			l.unavailable.Add(1)
		}
		answer.repeated = true
	}
	return answer, fmt.Errorf("%s %s did not recover: %d %s", method, path, answer.status, answer.body)
}

// call is send for a request that must end in a status, and decodes the body.
// For single-use work, spent is the text of the refusal that a repeat may get
// when the unseen attempt went through; call then reports false.
func (l *faultLoad) call(as *servertest.Client, method, path string, body any, status int, into any, spent string) (bool, error) {
	answer, err := l.send(as, method, path, body)
	switch {
	case err != nil:
		return false, err
	case answer.status == status && into == nil:
		return true, nil
	case answer.status == status:
		return true, json.Unmarshal(answer.body, into)
	case answer.repeated && spent != "" && strings.Contains(string(answer.body), spent):
		return false, nil
	}
	return false, fmt.Errorf("%s %s: want %d, got %d %s (repeated: %t)", method, path, status, answer.status, answer.body, answer.repeated)
}
