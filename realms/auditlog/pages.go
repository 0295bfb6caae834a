package auditlog

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strconv"
	"strings"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/tenancy/audit"
)

const page = "/admin/audit"

func (s *Service) mountPages(r *routes.Router, read, write routes.Access) {
	r.Page(routes.Get(page, "audit.list", read).InNav(routes.Realm, 50, "Audit log", "audit"), s.showList)
	r.Page(routes.Get(page+"/{sequence}", "audit.read", read), func(ctx context.Context, v *routes.Visit) error {
		sequence, _ := strconv.ParseInt(v.Param("sequence"), 10, 64)
		event, err := audit.Get(ctx, sequence)
		if err != nil {
			return err
		}
		shown, err := withMembers(ctx, []audit.Event{event}, paging.MaxLimit)
		if err != nil {
			return err
		}
		return v.Render("audit/event", shown[0])
	})
	r.Page(routes.Get(page+"/verify", "audit.verify", read).Long(0, walkTimeout), func(ctx context.Context, v *routes.Visit) error {
		report, err := s.keeper.Verify(ctx)
		if err != nil {
			return err
		}
		return v.Render("audit/verify", report)
	})
	r.Page(routes.Get(page+"/retention", "audit.read_retention", read), s.showRetention)
	r.Form(routes.Post(page+"/retention", "audit.set_retention", write), s.saveRetention, s.showRetention)
}

func (s *Service) showList(ctx context.Context, v *routes.Visit) error {
	const membersShown = 3
	filters := v.Request.URL.Query()
	maps.DeleteFunc(filters, func(name string, _ []string) bool { return !slices.Contains(exportParameters(), name) })
	data := struct {
		Events             audit.Found
		OlderURL           string
		Rows               []shownEvent
		ExportURL, Mistake string
		Zone               string
	}{ExportURL: api + "/export?" + filters.Encode(), Zone: cmp.Or(v.Query("tz"), "UTC")}
	var err error
	if data.Events, err = s.list(ctx, queryOf(v.Context), v.Paging()); err != nil {
		if !problem.From(err).CallerFault() {
			return err
		}
		data.Mistake = problem.From(err).Detail
	}
	if data.Events.StoppedAt != nil {
		filters.Set("cursor", data.Events.NextCursor)
		data.OlderURL = page + "?" + filters.Encode()
	}
	if data.Rows, err = withMembers(ctx, data.Events.Items, membersShown); err != nil {
		return err
	}
	return v.Render("audit/list", data)
}

func (s *Service) showRetention(ctx context.Context, v *routes.Visit) error {
	retention, err := s.retention.Get(ctx)
	if err != nil {
		return err
	}
	return v.Render("audit/retention", struct {
		Retention
		Editable bool
	}{retention, rbac.Can(ctx, rbac.AuditWrite)})
}

func (s *Service) saveRetention(ctx context.Context, v *routes.Visit) error {
	if strings.TrimSpace(v.Field("Days")) == "" {
		return problem.Invalid("Request.Invalid", "Give a number of days, or 0 to keep events for ever.").On("Days")
	}
	days, err := v.Int("Days")
	if err == nil {
		_, err = s.SetRetention(ctx, Retention{Days: days})
	}
	if err != nil {
		return err
	}
	return v.Redirect(page+"/retention", "The retention is saved.")
}
