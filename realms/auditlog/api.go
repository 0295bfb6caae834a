package auditlog

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/gin-gonic/gin"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	api = "/api/admin/audit"
	// walkTimeout is for the requests that read the whole log.
	walkTimeout = 15 * time.Minute
)

// Page gives paging.Query a name that can stand beside this package's Query.
type Page = paging.Query

type listInput struct {
	Page
	Query
}

type eventInput struct {
	Sequence int64 `path:"sequence"`
}

// Mount adds the routes and pages.
func (s *Service) Mount(r *routes.Router) {
	read, write := routes.Needs(rbac.AuditRead), routes.Needs(rbac.AuditWrite)
	routes.API(r, routes.Get(api, "audit.list", read).Doc("List events, newest first"),
		func(ctx context.Context, in *listInput) (audit.Found, error) {
			return s.list(ctx, in.Query, in.Page)
		})
	routes.API(r, routes.Get(api+"/{sequence}", "audit.read", read).Doc("Get one event"),
		func(ctx context.Context, in *eventInput) (audit.Event, error) { return audit.Get(ctx, in.Sequence) })
	r.Raw(routes.Get(api+"/export", "audit.export", read).Long(0, walkTimeout).
		Doc("Download events, oldest first. Takes the list's filters, and format=jsonl or csv"), s.export)

	verify := func(ctx context.Context, _ *routes.None) (audit.Report, error) { return s.keeper.Verify(ctx) }
	routes.API(r, routes.Get(api+"/verify", "audit.verify", read).Long(0, walkTimeout).Doc("Check the whole chain"), verify)
	routes.API(r, routes.Post(api+"/verify", "audit.run_verify", read).ReadOnly().Long(0, walkTimeout).Doc("Check the whole chain, as GET does"), verify)

	routes.API(r, routes.Get(api+"/retention", "audit.read_retention", read).Doc("Get how long events are kept"),
		func(ctx context.Context, _ *routes.None) (Retention, error) { return s.retention.Get(ctx) })
	routes.API(r, routes.Patch(api+"/retention", "audit.set_retention", write).Doc("Change how long events are kept"),
		func(ctx context.Context, in *routes.Body[Retention]) (Retention, error) {
			return s.SetRetention(ctx, in.Body)
		})
	s.mountPages(r, read, write)
}

func (s *Service) list(ctx context.Context, q Query, page paging.Query) (audit.Found, error) {
	filter, err := s.resolve(ctx, q, page.Q)
	if err != nil {
		return audit.Found{}, err
	}
	return audit.Search(ctx, filter, page)
}

func queryOf(c *gin.Context) Query {
	return Query{
		Actor: c.Query("actor"), Action: c.Query("action"), Target: c.Query("target"), Outcome: c.Query("outcome"),
		RequestID: c.Query("request_id"), From: c.Query("from"), To: c.Query("to"), Person: c.Query("person"), Zone: c.Query("tz"),
	}
}

func exportParameters() []string {
	return []string{"actor", "action", "target", "outcome", "request_id", "from", "to", "person", "tz", "q", "format"}
}

func (s *Service) export(c *gin.Context) error {
	ctx, format := c.Request.Context(), cmp.Or(c.Query("format"), "jsonl")
	filter, err := s.resolve(ctx, queryOf(c), c.Query("q"))
	if err := cmp.Or(routes.CheckQuery[audit.Event](c.Request.URL, exportParameters()...), err); err != nil {
		return err
	}
	write, mediaType := audit.WriteLines, "application/x-ndjson"
	if format == "csv" {
		write, mediaType = audit.WriteCSV, "text/csv; charset=utf-8"
	} else if format != "jsonl" {
		return problem.Invalid("Request.Invalid", "The format must be jsonl or csv.").On("format")
	}
	asked := struct {
		Query
		Search, Format string
	}{queryOf(c), c.Query("q"), format}
	if err := audit.Record(ctx,
		audit.Entry{Action: "audit.export", Target: audit.Target{Type: "audit"}, Changes: audit.Diff(nil, &asked)}); err != nil {
		return err
	}
	c.Header("Content-Type", mediaType)
	c.Header("Content-Disposition", fmt.Sprintf(`attachment; filename="audit-%s-%s.%s"`, tenancy.Current(ctx).Slug, tenancy.Now(ctx).Format(time.DateOnly), format))
	if err := write(ctx, c.Writer, filter); err != nil {
		_ = web.From(ctx).Fail(err)
		panic(http.ErrAbortHandler) // a broken connection keeps half a file from passing for a whole one
	}
	return nil
}
