package audit

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"strconv"
	"strings"
	"time"

	"realmgate/internal/sheet"
)

// WriteLines writes the matching events as JSON Lines, oldest first.
func WriteLines(ctx context.Context, out io.Writer, filter Filter) error {
	buffered := bufio.NewWriter(out)
	encoder := json.NewEncoder(buffered)
	if err := Each(ctx, filter, func(e Event) error { return encoder.Encode(e) }); err != nil {
		return err
	}
	return buffered.Flush()
}

// WriteCSV writes the matching events for a spreadsheet, oldest first. No cell
// can act as a formula.
func WriteCSV(ctx context.Context, out io.Writer, filter Filter) error {
	w := sheet.NewWriter(out)
	err := w.Write("Sequence", "OccurredAt", "Realm", "Action", "Outcome", "Reason",
		"ActorType", "ActorSubject", "ActorName", "ActorIssuer", "SessionId", "Amr", "Acr",
		"TargetType", "TargetId", "TargetName", "Changes", "Validation", "ClientIp", "UserAgent", "RequestId", "Erased", "Hash")
	if err != nil {
		return err
	}
	err = Each(ctx, filter, func(e Event) error {
		a := e.Actor
		return w.Write(strconv.FormatInt(e.Sequence, 10), e.OccurredAt.Format(time.RFC3339Nano), e.Realm, e.Action, string(e.Outcome), e.Reason,
			string(a.Type), a.Subject, a.Name, a.Issuer, a.SessionID, strings.Join(a.AMR, " "), a.ACR,
			e.Target.Type, e.Target.ID, e.Target.Name, listCell(e.Changes), listCell(e.Validation),
			e.ClientIP, e.UserAgent, e.RequestID, strconv.FormatBool(e.Erased), e.Hash)
	})
	if err != nil {
		return err
	}
	return w.Flush()
}

func listCell[T any](list []T) string {
	if len(list) == 0 {
		return ""
	}
	encoded, _ := json.Marshal(list) // it was decoded from JSON
	return string(encoded)
}
