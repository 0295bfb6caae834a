package fleet

import (
	"context"
	"time"

	"realmgate/internal/problem"
	"realmgate/internal/yamldoc"
	"realmgate/realms/imports"
)

// Manifests is what blueprints need of package manifest, which lies above. Its contexts
// are the operator's in a tenant.
type Manifests interface {
	// Parse checks the form of a blueprint's text.
	Parse(text string) (Template, error)
	Applied(inRealm context.Context) (Applied, error)
	// Release leaves all that a blueprint gave the realm to the tenant.
	Release(inRealm context.Context, at time.Time) error
	// RotateSecret gives one of the blueprint's clients a new secret, and returns it.
	RotateSecret(inRealm context.Context, clientID string, overlapSeconds int) (string, error)
}

// Applied is the version that a realm has, or the zero value.
type Applied struct {
	Blueprint string
	Version   int64
	// Outdated is set if one of its placeholders has had another value since.
	Outdated bool
}

// Template is one parsed version of a blueprint. It can be used by many goroutines.
type Template interface {
	// Apply changes all that it has to, or nothing.
	Apply(inRealm context.Context, order Order) (*imports.Report, error)
	// Quotas returns that key's value, if the text has it.
	Quotas() (yamldoc.Node, bool)
	// Redacted returns the text without its secrets.
	Redacted() string
}

// Order says which version is applied, and how.
type Order struct {
	Blueprint string
	Version   int64
	// At is when it was ordered.
	At   time.Time
	Mode Mode
	// Also, if set, is the last work of the realm's transaction.
	Also func(inRealm context.Context) error
}

// Mode is a way to apply a blueprint.
type Mode int

// The modes.
const (
	// Update keeps the tenant's changes to what is not locked.
	Update Mode = iota
	// Rehearse reports what Update would do.
	Rehearse
	// Compare reports every difference, the tenant's changes included.
	Compare
	// Found fills a new realm.
	Found
	// Sample is Found with made-up metadata.
	Sample
	// Refill is Update with the version that the realm has, for new values of its placeholders.
	Refill
)

// ErrOvertaken refuses an Order that is older than the last one which the realm followed.
var ErrOvertaken = problem.Conflict("Blueprint.Overtaken", "A later change of its blueprint has already reached the realm.")
