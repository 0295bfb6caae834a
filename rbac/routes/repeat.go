package routes

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/gin-gonic/gin"

	"realmgate/internal/web"
	"realmgate/tenancy"
)

const (
	answerPurpose  = "answer"
	replayedHeader = "Idempotent-Replayed"
	// maxAnswerBytes bounds what is kept. A repeat of a larger answer is told that it was done.
	maxAnswerBytes = 8 << 20
	settleTimeout  = 10 * time.Second
)

// answer is a whole response.
type answer struct {
	Status int
	Header http.Header
	Body   []byte
	// Before holds what the browser had sent in each cookie that the answer sets.
	Before map[string]string
}

// once lets the first request of a submission run, and gives all others its answer.
func (r *Router) once(c *gin.Context, s *submission, run func()) error {
	ctx := c.Request.Context()
	first, err := s.first(ctx, false)
	if first == nil && err == nil {
		if err = r.runFirst(c, s, run); !errors.Is(err, errTaken) {
			return err
		}
		if first, err = s.first(ctx, true); first == nil && err == nil {
			err = errStillAtIt
		}
	}
	if err != nil {
		return err
	}
	kept := s.open(ctx, first)
	if kept == nil {
		return errAnswerGone
	}
	kept.replay(c)
	return nil
}

// runFirst answers the request and keeps the answer, or returns errTaken and leaves
// no trace. It goes on if the caller hangs up, as a browser does on a second click.
func (r *Router) runFirst(c *gin.Context, s *submission, run func()) error {
	request, writer, header := c.Request, c.Writer, c.Writer.Header().Clone()
	deadline, _ := request.Context().Deadline()
	ctx, cancel := context.WithDeadline(context.WithoutCancel(request.Context()), deadline)
	defer cancel()

	// A stranger's claim rides in the handler's own transaction. It costs a sign-in no
	// commit of its own, and a request that the handler turns away unread writes nothing.
	var claimed atomic.Bool
	claim := func(ctx context.Context) error {
		if claimed.Load() {
			return nil
		}
		tenancy.AfterCommit(ctx, func(context.Context) { claimed.Store(true) })
		return s.claim(ctx, deadline)
	}
	if s.anonymous {
		setContext(tenancy.OnBegin(ctx, claim), c)
	} else if err := tenancy.Tx(ctx, claim); err != nil {
		return err
	} else {
		setContext(ctx, c)
	}
	held := record(writer, writer.Header())
	func() {
		c.Writer = held
		defer func() { c.Writer = writer }()
		run()
	}()

	given := &answer{Status: held.status, Header: writer.Header(), Body: held.body.Bytes()}
	if claimed.Load() {
		if err := s.store(ctx, given, request); err != nil {
			r.Log.Error("could not keep an answer for repeats", "request_id", web.From(ctx).ID, "error", err)
		}
	} else if s.isTaken(ctx) {
		clear(writer.Header())
		maps.Copy(writer.Header(), header)
		c.Request, web.From(ctx).Problem = request, nil
		return errTaken
	}
	given.send(c)
	return nil
}

// isTaken is for a request that ended without a claim. It may have been refused
// only because its twin had just spent the code or the link.
func (s *submission) isTaken(ctx context.Context) bool {
	var rows int64
	return tenancy.DB(ctx).Table(submissionTable).Where("id = ?", s.id).Count(&rows).Error == nil && rows > 0
}

func (s *submission) store(ctx context.Context, given *answer, request *http.Request) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), settleTimeout)
	defer cancel()
	state, remember := answered, s.remember
	switch location := given.Header.Get("Location"); {
	case given.Status >= http.StatusInternalServerError:
		if done, err := changedAnything(ctx, web.From(ctx).ID); err != nil {
			return err
		} else if done {
			return s.settle(ctx, answered, nil, remember)
		}
		fallthrough
	case web.From(ctx).Problem != nil, given.Status >= http.StatusBadRequest:
		state, remember = refused, refusalLifetime
	case given.Status == http.StatusSeeOther && location != "":
		remember = s.keep // a redirect leaves no post in the browser's history
	}
	if len(given.Body) > maxAnswerBytes {
		return s.settle(ctx, state, nil, remember)
	}
	given.Before = map[string]string{}
	for _, line := range given.Header.Values("Set-Cookie") {
		given.Before[cookieName(line)] = cookieValue(request, cookieName(line))
	}
	plain, err := json.Marshal(given)
	if err != nil {
		return err
	}
	return s.settle(ctx, state, s.key.Seal(answerPurpose, plain), remember)
}

// open returns nil if the answer is no longer kept, or not for this caller.
func (s *submission) open(ctx context.Context, row *submissionRow) *answer {
	var kept answer
	plain, err := s.key.Open(answerPurpose, row.Sealed)
	if err != nil || !tenancy.Now(ctx).Before(row.HeldUntil) || json.Unmarshal(plain, &kept) != nil {
		return nil
	}
	return &kept
}

// replay sets only the cookies that the browser still has as they were, so that an
// old answer never replaces a newer session.
func (a *answer) replay(c *gin.Context) {
	a.Header["Set-Cookie"] = slices.DeleteFunc(a.Header["Set-Cookie"], func(line string) bool {
		return !a.isNewsTo(c.Request, cookieName(line))
	})
	maps.Copy(c.Writer.Header(), a.Header)
	c.Header(replayedHeader, "true")
	web.From(c.Request.Context()).Repeats = a.Header.Get("X-Request-Id")
	a.send(c)
}

func (a *answer) isNewsTo(request *http.Request, cookie string) bool {
	return cookieValue(request, cookie) == a.Before[cookie]
}

// outlivesSession reports whether a repeat gets this answer although its session no
// longer counts. A redirect within this host gives nothing away. Any other answer must
// itself have replaced the session, and never have reached the browser.
func (a *answer) outlivesSession(request *http.Request) bool {
	if web.LocalPath(a.Header.Get("Location"), "") != "" {
		return true
	}
	for cookie, before := range a.Before {
		if before != "" && !strings.HasSuffix(cookie, flashCookie) && a.isNewsTo(request, cookie) {
			return true
		}
	}
	return false
}

func (a *answer) send(c *gin.Context) {
	c.Status(a.Status)
	c.Writer.WriteHeaderNow()
	if len(a.Body) > 0 {
		_, _ = c.Writer.Write(a.Body) // a caller who has left can ask again
	}
}

func cookieName(setCookie string) string {
	name, _, _ := strings.Cut(setCookie, "=")
	return name
}

func cookieValue(request *http.Request, name string) string {
	if cookie, err := request.Cookie(name); err == nil {
		return cookie.Value
	}
	return ""
}
