package routes

import (
	"context"
	"net/http"

	"github.com/gin-gonic/gin"

	"realmgate/internal/turns"
	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/tenancy"
)

// awaitRealm has a request wait in its realm's line while another realm is being served. It comes
// before all other work, so that a flood waits here and not in Go's scheduler, which is fair
// to goroutines and so to whoever has the most.
func (r *Router) awaitRealm(c *gin.Context, realm *tenancy.Realm) (*turns.Turn, error) {
	node, ctx := r.Store.Turns(), c.Request.Context()
	if !node.Presence.Notice(realm.ID) {
		return nil, nil
	}
	turn, err := node.Requests.Enter(ctx, realm.ID)
	if err == nil {
		setContext(turns.Running(ctx, turn), c)
	}
	return turn, err
}

// heldTurns is what an admitted request holds until it ends.
type heldTurns struct {
	own, body *turns.Turn
	stream    *streamWriter
}

func (h *heldTurns) leave() {
	h.own.Leave()
	h.body.Leave()
	if h.stream != nil {
		h.stream.turn.Leave()
	}
}

// awaitCaller bounds how many requests of a signed-in caller run at once, and with that their memory.
func (r *Router) awaitCaller(c *gin.Context, route *Route, held *heldTurns) (err error) {
	ctx, node := c.Request.Context(), r.Store.Turns()
	p := rbac.From(ctx)
	if p == nil || !route.Access.Authenticated() {
		return nil
	}
	realm, load := tenancy.Current(ctx).ID, turns.Load{Units: 1}
	if route.IsLong() {
		if c.Request.ContentLength != 0 {
			load.Units = 2
		}
		if held.own, err = node.Transfers.EnterWith(ctx, realm, load); err == nil && c.Request.Method == http.MethodGet {
			held.stream = &streamWriter{ResponseWriter: c.Writer, ctx: ctx, queue: node.Streams, realm: realm}
			c.Writer, err = held.stream, held.stream.await()
		}
		return err
	}
	if !p.IsAdmin() {
		load.Units = 4
	}
	if held.own, err = node.Callers.EnterWith(ctx, callerKey(ctx), load); err != nil {
		return err
	}
	if length := c.Request.ContentLength; length < 0 || length > web.SmallBodyBytes {
		held.body, err = node.Bodies.Enter(ctx, realm)
	}
	return err
}

// streamWriter has an export hold a turn while it works, and none while it waits for its reader.
type streamWriter struct {
	gin.ResponseWriter
	ctx   context.Context
	queue *turns.Queue
	realm string
	turn  *turns.Turn
}

func (w *streamWriter) await() (err error) {
	w.turn, err = w.queue.Enter(w.ctx, w.realm)
	return err
}

func (w *streamWriter) Write(p []byte) (int, error) {
	w.turn.Leave()
	n, err := w.ResponseWriter.Write(p)
	if err != nil {
		return n, err
	}
	return n, w.await()
}

func (w *streamWriter) WriteString(s string) (int, error) { return w.Write([]byte(s)) }

func (w *streamWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
