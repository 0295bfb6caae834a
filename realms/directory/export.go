package directory

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/gin-gonic/gin"

	"realmgate/rbac"
	"realmgate/realms/users"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const exportTimeout = 10 * time.Minute

// exportHead is an export but for its audit events, which are streamed after it.
type exportHead struct {
	Realm      string
	ExportedAt time.Time
	User       users.Account
	Access     rbac.Explanation
	Records    map[string]json.RawMessage
	// Withheld names the parts that the caller may not read.
	Withheld []string
}

func (s *Service) prepareExport(ctx context.Context, id string) (head exportHead, err error) {
	user, err := s.Users.Get(ctx, id)
	if err != nil {
		return head, err
	}
	head = exportHead{Realm: tenancy.Current(ctx).Slug, ExportedAt: tenancy.Now(ctx), Withheld: []string{}}
	if head.User, err = s.Users.Account(ctx, id); err != nil {
		return head, err
	}
	if head.Access, err = s.RBAC.Explain(ctx, id); err != nil {
		return head, err
	}
	if head.Records, err = s.Users.ExportParts(ctx, user); err != nil {
		return head, err
	}
	for _, name := range slices.Sorted(maps.Keys(head.Records)) {
		if head.Records[name] == nil {
			head.Withheld = append(head.Withheld, name)
		}
	}
	if !rbac.Can(ctx, rbac.AuditRead) {
		head.Withheld = append(head.Withheld, "Events")
	}
	return head, audit.Record(ctx, audit.Entry{Action: "user.export", Target: user.Target()})
}

// serveExport answers with all that the realm holds about a user, as one JSON
// document. A failure on the way leaves it unclosed, so it can't pass for whole.
func (s *Service) serveExport(c *gin.Context) error {
	ctx, id := c.Request.Context(), c.Param("id")
	head, err := s.prepareExport(ctx, id)
	if err != nil {
		return err
	}
	encoded, err := json.MarshalIndent(head, "", "  ")
	if err != nil {
		return err
	}
	c.Header("Content-Disposition", `attachment; filename="user-data.json"`)
	c.Header("Content-Type", "application/json")
	if _, err := fmt.Fprintf(c.Writer, "%s,\n  \"Events\": [", bytes.TrimSuffix(encoded, []byte("\n}"))); err != nil {
		return err
	}
	if rbac.Can(ctx, rbac.AuditRead) {
		if err := writeEvents(ctx, c.Writer, id); err != nil {
			return err
		}
	}
	_, err = io.WriteString(c.Writer, "\n  ]\n}\n")
	return err
}

// writeEvents leaves out the personal details of other people, since the export
// is meant to be handed to the user.
func writeEvents(ctx context.Context, w io.Writer, userID string) error {
	separator := ""
	return audit.Each(ctx, audit.Filter{Involving: userID}, func(e audit.Event) error {
		if e.Actor.Subject != userID && e.Actor.Type != audit.Anonymous {
			e.Actor, e.ClientIP, e.UserAgent = audit.Actor{Type: e.Actor.Type, Subject: e.Actor.Subject, AMR: []string{}}, "", ""
		}
		if e.Target.ID != userID && (e.Target.Type == "user" || e.Target.Type == "invite") {
			e.Target.Name, e.Changes = "", []audit.Change{}
		}
		encoded, err := json.Marshal(e)
		if err == nil {
			_, err = fmt.Fprintf(w, "%s\n    %s", separator, encoded)
		}
		separator = ","
		return err
	})
}
