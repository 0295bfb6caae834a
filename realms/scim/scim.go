// Package scim lets a customer's directory provision a realm's users and groups, by SCIM 2.0.
//
// A directory is known by its token, and reaches only what it owns. What it sends is kept as
// it came, in scim_users and scim_groups; the accounts and groups themselves are changed
// through users and rbac, under their rules.
//
//	/scim/v2/Users, /scim/v2/Groups  users.go, groups.go; protocol.go has what they share
//	/scim/v2/ServiceProviderConfig   discovery.go, with /ResourceTypes and /Schemas
//	/admin/scim-tokens               the console; the API is under /api/admin/scim-tokens
package scim

import (
	"sync/atomic"

	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/users"
)

// Config is what a Service builds on.
type Config struct {
	Users *users.Service
	RBAC  *rbac.Service
}

// Service manages the current realm's directories, and answers them.
type Service struct {
	config Config
	// created counts the calls that create a user, in all realms.
	created atomic.Uint64
}

// New returns a Service.
func New(config Config) *Service { return &Service{config: config} }

// Mount adds the routes and pages.
func (s *Service) Mount(r *routes.Router) {
	s.mountProtocol(r)
	s.mountAPI(r)
	s.mountConsole(r)
}
