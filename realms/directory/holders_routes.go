package directory

import (
	"cmp"
	"context"
	"io"
	"net/http"
	"net/url"
	"strconv"

	"github.com/gin-gonic/gin"

	"realmgate/internal/paging"
	"realmgate/internal/sheet"
	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/users"
	"realmgate/tenancy/audit"
)

type roleUsersInput struct {
	ID string `path:"id" doc:"ID or name."`
	paging.Query
	Effective bool `query:"effective" doc:"Also those who hold it through groups, or through roles that include it."`
}

type roleUser struct {
	users.Account
	Paths []rbac.Path `json:",omitempty" doc:"With effective: from each of the user's own groups and roles that leads there, the shortest way."`
}

type roleUsers struct {
	paging.List[roleUser]
	MoreMatches bool `doc:"More users match the search than TotalCount, which stops at 1,000."`
}

// holderTable is what {{template "holders"}} shows.
type holderTable struct {
	holders
	ExportURL string
}

// Pager stands in for the list, whose count may have stopped.
func (t holderTable) Pager() pagerOf { return pagerFor(t.TotalCount, t.MoreMatches, t.NextCursor) }

func (s *Service) mountHolders(r *routes.Router) {
	read := routes.Needs(rbac.UserRead)
	for _, of := range []struct {
		noun string
		ask  asker
	}{{"role", s.askOfRole}, {"permission", s.askOfPermission}} {
		path := holdersPath(of.noun, "{id}")
		routes.API(r, routes.Get(path, of.noun+".list_holders", read).Doc("List the people and clients who hold a "+of.noun+", and how"),
			func(ctx context.Context, in *pageOf) (holders, error) {
				asked, err := of.ask(ctx, in.ID)
				if err != nil {
					return holders{}, err
				}
				return s.holders(ctx, asked, in.Query)
			})
		export := routes.Get(path+"/export", of.noun+".export_holders", read).Long(web.MaxBodyBytes, exportTimeout)
		r.Raw(export.Doc("Download the holders of a "+of.noun+" as CSV"), func(c *gin.Context) error { return s.exportHolders(c, of.ask) })
	}
	r.Page(routes.Get(rolesPage+"/_permissions/{id}", "permission.list_holders", read), s.showPermission)
}

func holdersPath(noun, id string) string { return "/api/admin/" + noun + "s/" + id + "/holders" }

func (s *Service) roleUsers(ctx context.Context, in *roleUsersInput) (roleUsers, error) {
	asked, err := s.askOfRole(ctx, in.ID)
	if err != nil {
		return roleUsers{}, err
	}
	if !in.Effective {
		direct, err := s.Users.WithRole(ctx, asked.role.ID, in.Query)
		return roleUsers{List: paging.Map(direct, func(a users.Account) roleUser { return roleUser{Account: a} })}, err
	}
	all, err := s.Users.Find(ctx, users.Filter{Holding: []rbac.Reach{asked.reach}}, in.Query)
	withPaths := paging.Map(all.List, func(a users.Account) roleUser { return roleUser{a, asked.paths(a.Membership)} })
	return roleUsers{withPaths, all.MoreMatches}, err
}

func (a question) target() audit.Target {
	if a.role == nil {
		return audit.Target{Type: "permission", ID: string(a.permission), Name: string(a.permission)}
	}
	return audit.Target{Type: "role", ID: a.role.ID, Name: a.role.Name}
}

func (s *Service) holderTable(ctx context.Context, asked question, q paging.Query) (*holderTable, error) {
	page, err := s.holders(ctx, asked, q)
	return &holderTable{page, holdersPath(asked.target().Type, url.PathEscape(asked.target().ID)) + "/export"}, err
}

func (s *Service) showPermission(ctx context.Context, v *routes.Visit) error {
	asked, err := s.askOfPermission(ctx, v.Param("id"))
	if err != nil {
		return err
	}
	table, err := s.holderTable(ctx, asked, v.Paging())
	if err != nil {
		return err
	}
	return v.Render("roles/permission", struct {
		Permission rbac.Permission
		Holders    *holderTable
	}{asked.permission, table})
}

func (s *Service) exportHolders(c *gin.Context, ask asker) error {
	ctx := c.Request.Context()
	asked, err := ask(ctx, c.Param("id"))
	if err := cmp.Or(err, routes.CheckQuery[holder](c.Request.URL, "q")); err != nil {
		return err
	}
	// A file has no place to say that the clients are missing.
	if err := rbac.Require(ctx, rbac.ClientRead); err != nil {
		return err
	}
	if err := audit.Record(ctx, audit.Entry{Action: asked.target().Type + ".export_holders", Target: asked.target()}); err != nil {
		return err
	}
	c.Header("Content-Type", "text/csv; charset=utf-8")
	c.Header("Content-Disposition", `attachment; filename="holders.csv"`)
	if err := s.writeHolders(ctx, c.Writer, asked, c.Query("q")); err != nil {
		_ = web.From(ctx).Fail(err)
		panic(http.ErrAbortHandler) // a broken connection keeps half a file from passing for a whole one
	}
	return nil
}

func (s *Service) writeHolders(ctx context.Context, out io.Writer, asked question, search string) error {
	w := sheet.NewWriter(out)
	// Without the byte-order mark, Excel garbles accents.
	if err := w.Write("\uFEFFKind", "Id", "Name", "FullName", "Email", "IsActive", "Paths"); err != nil {
		return err
	}
	for q := (paging.Query{Limit: paging.MaxLimit, Q: search}); ; {
		page, err := s.holders(ctx, asked, q)
		if err != nil {
			return err
		}
		for _, h := range page.Items {
			paths := make([]string, len(h.Paths))
			for i, path := range h.Paths {
				paths[i] = path.String()
			}
			if err := w.Write(h.Kind, h.ID, h.Name, h.FullName, h.Email, strconv.FormatBool(h.IsActive), sheet.JoinList(paths)); err != nil {
				return err
			}
		}
		if q.Cursor = page.NextCursor; q.Cursor == "" {
			return w.Flush()
		}
	}
}
