package audit

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"strings"
	"time"

	"realmgate/internal/problem"
	"realmgate/tenancy"
)

// Event is a record as it is shown, exported and sent to webhooks.
type Event struct {
	Sequence   int64 `doc:"Position in the realm's chain, counted from 1 without gaps."`
	OccurredAt time.Time
	Realm      string
	Action     string
	Actor      Actor
	Target     Target
	Outcome    Outcome         `enum:"success,failure,denied"`
	Reason     string          `doc:"A stable code that explains a failure or a denial."`
	Changes    []Change        `nullable:"false"`
	Validation []problem.Field `nullable:"false" doc:"What was wrong with a rejected change."`
	ClientIP   string          `json:"ClientIp"`
	UserAgent  string
	RequestID  string `json:"RequestId"`
	Erased     bool   `doc:"A person's details were erased from this event."`
	Hash       string
}

// event decodes a record. Details that can't be read are left out, so that one
// damaged record doesn't hide the others; Verify reports it.
func (r record) event(realm *tenancy.Realm) Event {
	var actor actorDetails
	var target targetDetails
	_ = json.Unmarshal([]byte(r.ActorDetails), &actor)
	_ = json.Unmarshal([]byte(r.TargetDetails), &target)
	return Event{
		Sequence: r.Seq, OccurredAt: r.OccurredAt.UTC(), Realm: realm.Slug, Action: r.Action, Outcome: r.Outcome, Reason: r.Reason,
		Actor: Actor{
			Type: r.ActorType, Subject: r.ActorID, Name: actor.Name, Issuer: actor.Issuer,
			SessionID: actor.SessionID, AMR: append([]string{}, actor.AMR...), ACR: actor.ACR,
		},
		Target:  Target{Type: r.TargetType, ID: r.TargetID, Name: target.Name},
		Changes: append([]Change{}, target.Changes...), Validation: append([]problem.Field{}, target.Validation...),
		ClientIP: actor.ClientIP, UserAgent: actor.UserAgent, RequestID: r.RequestID,
		Erased: erased(r.ActorDetails) || erased(r.TargetDetails), Hash: hex.EncodeToString(r.Hash),
	}
}

// MatchAction reports whether an action is the pattern, or starts with what
// stands before the pattern's final "*".
func MatchAction(pattern, action string) bool {
	if prefix, wild := strings.CutSuffix(pattern, "*"); wild {
		return strings.HasPrefix(action, prefix)
	}
	return pattern == action
}

// OnRecord has fn called for each new event, as the last work of the transaction
// that writes it. An error from fn undoes the change. Call it before the store is used.
func OnRecord(store *tenancy.Store, fn func(context.Context, Event) error) {
	tenancy.Subscribe(store, func(ctx context.Context, r record) error { return fn(ctx, r.event(tenancy.Current(ctx))) })
}
