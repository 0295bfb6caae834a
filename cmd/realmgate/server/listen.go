package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"realmgate/internal/certfile"
	"realmgate/internal/web"
	"realmgate/realms/ops"
)

const (
	maxHeaderBytes  = 64 << 10
	renewalInterval = 2 * time.Second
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
	if s.Deployment.TLSCertFile != "" {
		certificate, err := certfile.Open(s.Deployment.TLSCertFile, s.Deployment.TLSKeyFile, s.Log)
		if err != nil {
			return fmt.Errorf("REALMGATE_TLS_CERT_FILE and REALMGATE_TLS_KEY_FILE: %w", err)
		}
		listener = tls.NewListener(listener, certificate.Config())
		running.Go(func() { followRenewals(background, certificate) })
	}
	if s.metrics != nil {
		private, err := net.Listen("tcp", s.Deployment.OpsListen)
		if err != nil {
			return fmt.Errorf("%w; set REALMGATE_OPS_LISTEN to a free address", err)
		}
		s.Log.Info("serving metrics and profiles", "ops_listen", private.Addr().String())
		running.Go(func() {
			if err := s.serveHTTP(background, private, ops.Handler(s.Store, s.metrics)); err != nil {
				s.Log.Error("the ops listener has stopped", "error", err)
			}
		})
	}
	running.Go(func() { s.Run(background) })
	return s.serveHTTP(ctx, listener, s.Router)
}

func followRenewals(ctx context.Context, certificate *certfile.Source) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(renewalInterval):
			certificate.Reload()
		}
	}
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
