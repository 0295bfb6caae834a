// Package admission alone decides who gets into a realm, and for how long.
//
//	Which ways into an account work now?         Allows, Ways, AnyCanSignIn  ways.go, lasting.go
//	May this sign-in finish?                     Admit                       signin.go
//	Does this session, token or grant count?     Check, Counts               credential.go
//	What does this change end?                   Apply                       events.go, apply.go
//
// The packages that verify a password, a link, a passkey or a provider's answer
// prove who somebody is, and then ask here. They lie above this package, so it reads
// their tables itself, and each rule sees the rows as the open transaction has them.
//
// A credential that an admin could have known has a ceiling: that admin's
// permissions. Whatever is made with the credential inherits it; see ceiling.go.
package admission

import (
	"context"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/realms/limits"
	"realmgate/realms/login/policy"
	"realmgate/realms/outbox"
	"realmgate/tenancy"
)

// The values of the acr claim.
const (
	SingleFactor = "urn:realmgate:acr:single-factor"
	MultiFactor  = "urn:realmgate:acr:multi-factor"
)

// Config is what a Service needs.
type Config struct {
	RBAC   *rbac.Service
	Policy *policy.Service
	Limits *limits.Service
	// Outbox may be nil, and then nobody is told by mail.
	Outbox *outbox.Service
	// Apps may be nil in a program that issues no OAuth tokens.
	Apps Apps
}

// Apps ends what people have authorized apps to do, and tells the apps. Each method
// runs in the open transaction.
type Apps interface {
	// EndSessions revokes the grants that were made in sessions which have just ended.
	// Those with offline access stay unless offline is set.
	EndSessions(ctx context.Context, sessions EndedSessions, offline bool) error
	// EndGrants revokes the grants of a user, those that came of a provider, or with
	// both IDs set those that are both.
	EndGrants(ctx context.Context, userID, providerID string) error
	// DeleteRevoked deletes up to limit grants that fail AfterMark, and returns their number.
	DeleteRevoked(ctx context.Context, limit int) (int, error)
	// NotifyOrphans queues up to limit back-channel logouts whose session is gone, and
	// returns their number.
	NotifyOrphans(ctx context.Context, limit int) (int, error)
}

// Service applies the current realm's rules.
type Service struct {
	config    Config
	providers *tenancy.Slot[providers]
	arrivals  *tenancy.Slot[[]domainArrival]
	observers []func(context.Context, Ending) error
}

// New returns a Service.
func New(config Config) *Service {
	return &Service{config: config, providers: tenancy.NewSlot(loadProviders), arrivals: tenancy.NewSlot(loadArrivals)}
}

// Refused reports whether an error from this package is a rule's answer, and not
// a failure to get one.
func Refused(err error) bool { return err != nil && problem.From(err).CallerFault() }
