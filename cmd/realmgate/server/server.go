// Package server assembles the product: it makes every service, passes each what
// it needs, and mounts the routes. Commands and tests both start from Open.
package server

import (
	"context"
	"crypto/rsa"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"

	"realmgate/configs"
	"realmgate/internal/libcrypto"
	"realmgate/internal/outbound"
	"realmgate/internal/password"
	"realmgate/oauth/keys"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/traffic"
	"realmgate/templates"
	"realmgate/tenancy"
)

// Config is what a Server needs.
type Config struct {
	// Deployment must have its master key and public port filled in.
	Deployment configs.Settings
	Log        *slog.Logger
	Version    string
	// Clock gives the time inside a realm. It defaults to the real time.
	Clock func(*tenancy.Realm) time.Time
	// Resolver looks up the hosts of app URLs. It defaults to the system's.
	Resolver Resolver
	// NewRSAKey gives a key that it has not given before. It defaults to generating one.
	NewRSAKey func() (*rsa.PrivateKey, error)
	// NewHasher makes the node's password hasher. It defaults to the one of full strength.
	NewHasher func() *password.Hasher
}

// Resolver finds the addresses of a host, as net.Resolver does.
type Resolver interface {
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// Server is one node. The parts that it embeds are each wired in a file of their own.
type Server struct {
	Config
	Store    *tenancy.Store
	Router   *routes.Router
	Renderer *templates.Renderer
	Hasher   *password.Hasher
	Outbound *outbound.Guard
	Signer   libcrypto.Signer

	consoleParts
	directoryParts
	signInParts
	realmParts
	tokenParts
	oauthParts
	federationParts
	samlParts
	importParts
	backupParts

	busiest *traffic.Service
	// loops run beside the store's own background work, each until its context ends.
	loops []func(context.Context)
}

// Open connects to the registry, wires everything, and creates the system realm
// on the first boot. It neither listens nor starts background work.
func Open(ctx context.Context, config Config) (*Server, error) {
	if config.Resolver == nil {
		config.Resolver = net.DefaultResolver
	}
	if config.NewRSAKey == nil {
		config.NewRSAKey = keys.NewRSAKey
	}
	if config.NewHasher == nil {
		config.NewHasher = password.NewHasher
	}
	signer, err := libcrypto.Choose(config.Deployment.Signer)
	if err != nil {
		return nil, err
	}
	store, err := tenancy.Open(ctx, tenancy.Config{Settings: config.Deployment, Log: config.Log, Clock: config.Clock})
	if err != nil {
		return nil, err
	}
	s := &Server{
		Config: config, Store: store, Renderer: templates.New(), Hasher: config.NewHasher(), Signer: signer,
		Outbound: outbound.New(outbound.Policy{Allow: config.Deployment.OutboundAllow, AllowLoopback: !config.Deployment.Production}),
	}
	s.Router = routes.New(routes.Config{
		Store: store, Log: config.Log, Renderer: s.Renderer, Version: config.Version,
		Brand:   func(ctx context.Context) (templates.Brand, error) { return s.Settings.Brand(ctx) },
		Session: func(ctx context.Context) (*rbac.Principal, error) { return s.Sessions.Authenticate(ctx) },
		OnRealm: func(realm *tenancy.Realm) { s.Hasher.Notice(realm.ID) },
		OnServed: func(realm *tenancy.Realm, status int, took time.Duration) {
			s.busiest.Count(realm, status, took)
			s.Blueprints.Served(took)
		},
	})
	s.wire()
	if err := s.wireBackups(); err != nil {
		s.Close()
		return nil, err
	}
	if err := s.Realms.EnsureSystem(ctx); err != nil {
		s.Close()
		return nil, fmt.Errorf("create the system realm: %w", err)
	}
	return s, nil
}

// wire goes from the lower layers to the higher, so that each step can use what
// the earlier ones made.
func (s *Server) wire() {
	s.wireMetrics()
	s.wireSettings()
	s.wireAccounts()
	s.wireSignIn()
	s.wireRealms()
	s.wireDirectory()
	s.wireLookups()
	s.wireKeys()
	s.wireOAuth()
	s.wireTokens()
	s.wireFederation()
	s.wireConsole()
	s.wireUserParts()
	s.wireSAML()
	s.wireLanguages()
	s.wireImport()
	s.wireOperations()
	s.wireFleet()
}

// Run follows the registry and does background work until ctx ends.
func (s *Server) Run(ctx context.Context) {
	var running sync.WaitGroup
	defer running.Wait()
	for _, loop := range s.loops {
		running.Go(func() { loop(ctx) })
	}
	s.Store.Run(ctx)
}

// Close gives up all database connections.
func (s *Server) Close() { s.Store.Close() }
