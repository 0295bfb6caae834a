package routes

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/gin-gonic/gin"

	"realmgate/internal/formstate"
	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/tenancy/audit"
)

const (
	maxEditors = 3
	// maxClues bounds how many changed values are looked for in the audit log.
	maxClues = 3
)

// editors finds in the audit log who has changed a form's subject since it was
// shown. It tries the surest sign first, and returns nobody if none is found.
func editors(ctx context.Context, params gin.Params, route *Route, since time.Time,
	changes []formstate.Change) ([]formstate.Editor, error) {
	var filters []audit.Filter
	switch noun, _, _ := strings.Cut(route.Name, "."); {
	case len(params) > 0:
		// A change can be recorded on another target, as a new member is on the group.
		filters = []audit.Filter{{Target: params[0].Value}, {Search: params[0].Value}}
	case strings.HasPrefix(route.Path, "/account"):
		filters = []audit.Filter{{Target: rbac.From(ctx).UserID}}
	default:
		filters = []audit.Filter{{Action: noun}}
	}
	var clues []string
	for _, change := range changes {
		clues = append(clues, difference(change.Before, change.After)...)
	}
	for _, clue := range clues[:min(len(clues), maxClues)] {
		filters = append(filters, audit.Filter{Target: clue})
	}
	var likely []audit.Event
	for _, filter := range append(filters, audit.Filter{Target: "import"}) {
		filter.Since, filter.Outcome = since, audit.Success
		events, err := recent(ctx, filter)
		if err != nil {
			return nil, err
		}
		events = slices.DeleteFunc(events, func(e audit.Event) bool { return !isEdit(e) })
		if sure := slices.DeleteFunc(slices.Clone(events), func(e audit.Event) bool { return !touches(e, changes) }); len(sure) > 0 {
			return actors(ctx, sure), nil
		}
		if len(likely) == 0 {
			likely = events
		}
	}
	return actors(ctx, likely), nil
}

func recent(ctx context.Context, filter audit.Filter) ([]audit.Event, error) {
	list, err := audit.List(ctx, filter, paging.Query{})
	return list.Items, err
}

// touches reports whether an event names one of the changed fields. An input
// such as Smtp.Host belongs to the field Smtp.
func touches(event audit.Event, changes []formstate.Change) bool {
	return slices.ContainsFunc(changes, func(change formstate.Change) bool {
		outer, _, _ := strings.Cut(change.Name, ".")
		return slices.ContainsFunc(event.Changes, func(recorded audit.Change) bool {
			return strings.EqualFold(recorded.Field, change.Name) || strings.EqualFold(recorded.Field, outer)
		})
	})
}

// difference returns the items that only one of two lists has.
func difference(a, b []string) []string {
	return slices.DeleteFunc(slices.Concat(a, b), func(item string) bool { return slices.Contains(a, item) == slices.Contains(b, item) })
}

// actors names each once, with their latest change. Only admins learn other people's names.
func actors(ctx context.Context, newestFirst []audit.Event) []formstate.Editor {
	var found []formstate.Editor
	viewer := rbac.From(ctx)
	for _, event := range newestFirst {
		var name string
		switch actor := event.Actor; {
		case actor.Type == audit.User && actor.Subject == viewer.UserID:
			name = "you (" + viewer.UserName + ") elsewhere"
		case actor.Type == audit.Service || actor.Type == audit.Anonymous:
			name = "the service"
		case !viewer.IsAdmin():
			name = "an admin"
		case actor.Type == audit.User:
			name = cmp.Or(actor.Name, "a deleted user")
		case actor.Type == audit.Client:
			name = "the client " + actor.Subject
		default:
			name = "the operator"
		}
		if len(found) < maxEditors && !slices.ContainsFunc(found, func(e formstate.Editor) bool { return e.Name == name }) {
			found = append(found, formstate.Editor{Name: name, At: event.OccurredAt})
		}
	}
	return found
}
