package server

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"realmgate/internal/web"
)

const (
	maxHeaderBytes = 64 << 10
	// shutdownGrace lets the slowest ordinary request finish.
	shutdownGrace = web.RequestTimeout + 2*time.Second
)

// Serve answers on the listener and does background work until ctx ends. It then
// lets running requests finish.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	// Background work goes on while requests drain, since they rely on a current registry.
	background, stop := context.WithCancel(context.WithoutCancel(ctx))
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	running.Go(func() { s.Run(background) })
	return s.serveHTTP(ctx, listener, s.Router)
}

func (s *Server) serveHTTP(ctx context.Context, listener net.Listener, handler http.Handler) error {
	server := &http.Server{
		Handler: handler, MaxHeaderBytes: maxHeaderBytes, ErrorLog: slog.NewLogLogger(s.Log.Handler(), slog.LevelDebug),
		ReadHeaderTimeout: 10 * time.Second, ReadTimeout: 20 * time.Second,
		WriteTimeout: web.RequestTimeout + 10*time.Second, IdleTimeout: 2 * time.Minute,
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownGrace)
	defer cancel()
	if err := server.Shutdown(grace); err != nil {
		return errors.Join(errors.New("some requests were cut off by the shutdown"), server.Close())
	}
	return nil
}
