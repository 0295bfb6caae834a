package auditlog

import (
	"context"
	"strconv"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/tenancy/audit"
)

const page = "/admin/audit"

func (s *Service) mountPages(r *routes.Router, read, write routes.Access) {
	r.Page(routes.Get(page, "audit.list", read).InNav(routes.Realm, 50, "Audit log", "audit"), showList)
	r.Page(routes.Get(page+"/{sequence}", "audit.read", read), func(ctx context.Context, v *routes.Visit) error {
		sequence, _ := strconv.ParseInt(v.Param("sequence"), 10, 64)
		event, err := audit.Get(ctx, sequence)
		if err != nil {
			return err
		}
		return v.Render("audit/event", event)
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

func showList(ctx context.Context, v *routes.Visit) error {
	data := struct {
		Events             paging.List[audit.Event]
		ExportURL, Mistake string
	}{ExportURL: api + "/export?" + v.Request.URL.RawQuery}
	var err error
	if data.Events, err = list(ctx, queryOf(v.Context), v.Paging()); err != nil {
		if !problem.From(err).CallerFault() {
			return err
		}
		data.Mistake = problem.From(err).Detail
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
	days, err := v.Int("Days")
	if err == nil {
		_, err = s.SetRetention(ctx, Retention{Days: days})
	}
	if err != nil {
		return err
	}
	return v.Redirect(page+"/retention", "The retention is saved.")
}
