package turns

import "context"

type (
	runningKey struct{}
	workerKey  struct{}
)

// Running returns a context in which t, a turn at the processor, ends at the first Blocking or Outside.
func Running(ctx context.Context, t *Turn) context.Context {
	return context.WithValue(ctx, runningKey{}, t)
}

// Working returns a context in which t, a background worker's turn, ends at the first Outside.
func Working(ctx context.Context, t *Turn) context.Context {
	return context.WithValue(ctx, workerKey{}, t)
}

// Blocking says that the caller is about to wait for something that has turns of its own, such as a database.
func Blocking(ctx context.Context) {
	t, _ := ctx.Value(runningKey{}).(*Turn)
	t.Leave()
}

// Outside says that the caller is about to wait for a server that may hang.
func Outside(ctx context.Context) {
	Blocking(ctx)
	t, _ := ctx.Value(workerKey{}).(*Turn)
	t.Leave()
}
