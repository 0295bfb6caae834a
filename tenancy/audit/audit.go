// Package audit keeps each realm's tamper-evident record of changes, sign-ins
// and denials.
//
// Record writes in the caller's transaction, so a change and its record happen
// together or not at all. Each record carries a hash, keyed with the realm's key,
// of its own fields and the previous record's hash.
package audit

import (
	"bytes"
	"context"
	"encoding/json"
	"maps"
	"slices"

	"realmgate/internal/problem"
	"realmgate/internal/web"
)

// Outcome says how an action ended.
type Outcome string

// The outcomes.
const (
	Success Outcome = "success"
	// Failure is a rejected change or a failed sign-in.
	Failure Outcome = "failure"
	// Denied is a refusal for lack of permission.
	Denied Outcome = "denied"
)

// ActorType is the kind of caller.
type ActorType string

// The kinds of caller.
const (
	Anonymous  ActorType = "anonymous"
	User       ActorType = "user"
	Client     ActorType = "client"
	BreakGlass ActorType = "break-glass"
	// Operator is whoever runs the deployment, by command or from the control plane.
	Operator ActorType = "operator"
	// Support is the operator's staff in a support session. Unlike Operator, it has only what the realm granted.
	Support ActorType = "support"
	// Service is the product itself, in background work.
	Service ActorType = "service"
)

// Actor is who acted, and how they had signed in.
type Actor struct {
	Type    ActorType
	Subject string
	Name    string
	Issuer  string
	// SessionID names the session or API token that was used.
	SessionID string   `json:"SessionId"`
	AMR       []string `json:"Amr"`
	ACR       string   `json:"Acr"`
}

// Target is what was acted on.
type Target struct {
	Type string
	ID   string `json:"Id"`
	Name string
}

// Change is one field before and after, each as JSON.
type Change struct {
	Field         string
	Before, After json.RawMessage
}

// Entry is what a service says about an action. Who did it, when and from where
// comes from the context.
type Entry struct {
	// Action is noun.verb, such as client.create. Sign-in events start with "security.".
	Action  string
	Target  Target
	Changes []Change
	// Outcome defaults to Success.
	Outcome Outcome
	// Reason is a stable code that explains any other outcome.
	Reason     string
	Validation []problem.Field
}

type actorKey struct{}

// WithActor names the actor for everything recorded under the returned context.
func WithActor(ctx context.Context, actor Actor) context.Context {
	return context.WithValue(ctx, actorKey{}, actor)
}

// AsOperator hides who is calling and from where. It is for the control plane's
// work inside a tenant, whose admins can read the record.
func AsOperator(ctx context.Context) context.Context {
	return WithActor(web.Detach(ctx), Actor{Type: Operator})
}

// ActorOf returns the context's actor.
func ActorOf(ctx context.Context) Actor {
	if actor, ok := ctx.Value(actorKey{}).(Actor); ok {
		return actor
	}
	return Actor{Type: Anonymous}
}

// Diff lists the fields that differ between two values of a struct type, by
// their JSON names. Pass nil for the side on which the thing does not exist. Use
// a type that holds no secret, such as the one that the API returns.
func Diff[T any](before, after *T) []Change {
	old, updated := fields(before), fields(after)
	all := maps.Clone(old)
	maps.Copy(all, updated)
	var changes []Change
	for _, name := range slices.Sorted(maps.Keys(all)) {
		if !bytes.Equal(old[name], updated[name]) && (!blank(old[name]) || !blank(updated[name])) {
			changes = append(changes, Change{Field: name, Before: old[name], After: updated[name]})
		}
	}
	return changes
}

// SecretChanged notes that a field changed without saying to what.
func SecretChanged(field string) Change {
	return Change{Field: field, After: json.RawMessage(`"(changed)"`)}
}

func fields[T any](value *T) map[string]json.RawMessage {
	byName := map[string]json.RawMessage{}
	if encoded, err := json.Marshal(value); value != nil && err == nil {
		_ = json.Unmarshal(encoded, &byName)
	}
	return byName
}

func blank(value json.RawMessage) bool {
	return slices.Contains([]string{"", "null", `""`, "[]", "{}"}, string(value))
}
