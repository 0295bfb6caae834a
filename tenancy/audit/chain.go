package audit

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"strconv"
	"time"

	"realmgate/internal/problem"
	"realmgate/internal/seal"
	"realmgate/internal/text"
	"realmgate/internal/web"
	"realmgate/tenancy"
)

const (
	maxIDLength   = 255
	maxNameLength = 320
	saltLength    = 26
)

// record is a stored event.
type record struct {
	Seq           int64 `gorm:"primaryKey;autoIncrement:false"`
	OccurredAt    time.Time
	Action        string
	Outcome       Outcome
	Reason        string
	RequestID     string
	ActorType     ActorType
	ActorID       string
	ActorDetails  string // JSON, or an erasure mark
	ActorDigest   []byte
	TargetType    string
	TargetID      string
	TargetDetails string // JSON, or an erasure mark
	TargetDigest  []byte
	Hash          []byte
}

func (record) TableName() string { return "audit_events" }

var errNoHead = errors.New("the head of the audit chain is missing")

// head holds both ends of the chain.
type head struct {
	Seq  int64
	Hash []byte
	// The floor is the last record that retention removed.
	FloorSeq  int64
	FloorHash []byte
	FloorMAC  []byte `gorm:"column:floor_mac"`
}

func readHead(ctx context.Context) (head, error) {
	var h head
	found := tenancy.DB(ctx).Raw("SELECT seq, hash, floor_seq, floor_hash, floor_mac FROM audit_head").Scan(&h)
	if found.Error == nil && found.RowsAffected == 0 {
		return h, errNoHead
	}
	return h, found.Error
}

// actorDetails and targetDetails are the erasable parts. The salt keeps what was
// erased from being guessed from its digest.
type actorDetails struct {
	Salt      string
	Name      string   `json:",omitempty"`
	Issuer    string   `json:",omitempty"`
	SessionID string   `json:",omitempty"`
	AMR       []string `json:",omitempty"`
	ACR       string   `json:",omitempty"`
	ClientIP  string   `json:",omitempty"`
	UserAgent string   `json:",omitempty"`
}

type targetDetails struct {
	Salt       string
	Name       string          `json:",omitempty"`
	Changes    []Change        `json:",omitempty"`
	Validation []problem.Field `json:",omitempty"`
}

// Record adds an entry to the realm's chain when the open transaction commits,
// or at once if there is none. If it can't be written, the commit fails.
// The entry is published first, and a subscriber can refuse the change that it describes.
func Record(ctx context.Context, entry Entry) error {
	if err := tenancy.Publish(ctx, entry); err != nil {
		return err
	}
	actor, req := ActorOf(ctx), web.From(ctx)
	if actor.Type == Support { // a tenant does not learn where its provider's staff are
		req = web.From(web.Detach(ctx))
	}
	r := record{
		Action: entry.Action, Outcome: cmp.Or(entry.Outcome, Success), Reason: entry.Reason, RequestID: req.ID,
		ActorType: actor.Type, ActorID: actor.Subject,
		TargetType: entry.Target.Type, TargetID: text.Clip(entry.Target.ID, maxIDLength),
	}
	var actorErr, targetErr error
	r.ActorDetails, r.ActorDigest, actorErr = encodeDetails(actorDetails{
		Salt: rand.Text()[:saltLength], Name: actor.Name, Issuer: actor.Issuer, SessionID: actor.SessionID, AMR: actor.AMR, ACR: actor.ACR,
		ClientIP: req.IP(), UserAgent: req.UserAgent,
	})
	r.TargetDetails, r.TargetDigest, targetErr = encodeDetails(targetDetails{
		Salt: rand.Text()[:saltLength], Name: text.Clip(entry.Target.Name, maxNameLength), Changes: entry.Changes, Validation: entry.Validation,
	})
	if err := errors.Join(actorErr, targetErr); err != nil {
		return err
	}
	// Appending last keeps the head locked for the shortest time, and gives all
	// transactions one lock order.
	return tenancy.BeforeCommit(ctx, r.append)
}

// Hold locks the head of the chain until the open transaction ends. Call it before
// changing the registry in a transaction that records: others hold the head while
// they wait for the registry, so the opposite order can deadlock.
func Hold(ctx context.Context) error {
	return tenancy.DB(ctx).Exec("UPDATE audit_head SET seq = seq").Error
}

func (r record) append(ctx context.Context) error {
	if c := cursorOf(ctx); c != nil {
		return c.append(ctx, r)
	}
	key, err := tenancy.Key(ctx)
	if err != nil {
		return err
	}
	var last head
	if err := tenancy.DB(ctx).Raw("UPDATE audit_head SET seq = seq + 1 RETURNING seq, hash").Scan(&last).Error; err != nil {
		return err
	}
	if last.Seq == 0 {
		return errNoHead
	}
	r.Seq, r.OccurredAt = last.Seq, tenancy.Now(ctx)
	r.Hash = r.link(key, last.Hash)
	if err := tenancy.DB(ctx).Create(&r).Error; err != nil {
		return err
	}
	if err := tenancy.DB(ctx).Exec("UPDATE audit_head SET hash = ?", r.Hash).Error; err != nil {
		return err
	}
	return tenancy.Publish(ctx, r)
}

// link computes the record's hash from the previous one. Each field is prefixed
// with its length, so no two records share an encoding.
func (r record) link(key seal.Key, previous []byte) []byte {
	var message []byte
	for _, field := range []string{
		string(previous), strconv.FormatInt(r.Seq, 10), strconv.FormatInt(r.OccurredAt.UnixMicro(), 10),
		r.Action, string(r.Outcome), r.Reason, r.RequestID,
		string(r.ActorType), r.ActorID, string(r.ActorDigest), r.TargetType, r.TargetID, string(r.TargetDigest),
	} {
		message = append(binary.AppendUvarint(message, uint64(len(field))), field...)
	}
	return key.MAC("audit-chain", message)
}

func encodeDetails[T actorDetails | targetDetails](details T) (string, []byte, error) {
	encoded, err := json.Marshal(details)
	digest := sha256.Sum256(encoded)
	return string(encoded), digest[:], err
}
