package scim

import (
	"context"

	"realmgate/internal/paging"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/internal/connlog"
	"realmgate/tenancy"
)

const consolePath = "/admin/scim-tokens"

type listPage struct {
	paging.List[scimToken]
	CanWrite bool
}

type directoryPage struct {
	Directory            scimToken
	CanWrite, SeesGroups bool
	Users                int64
	Loss                 string
	Groups               paging.List[groupRow]
	Log                  paging.List[connlog.ConnectionEvent]
}

type groupRow struct {
	ID, Name string
	Gives    rbac.Membership
}

func (s *Service) mountConsole(r *routes.Router) {
	const one = consolePath + "/{id}"
	read, write := routes.Needs(rbac.ProviderRead), routes.Needs(rbac.ProviderWrite)
	settings := s.show("scim/settings", s.summarise)

	r.Page(routes.Get(consolePath, "scim_token.list", read).InNav(routes.Security, 22, "Provisioning", "refresh"), showList)
	r.Page(routes.Get(consolePath+"/new", "scim_token.create", write), showNew)
	r.Form(routes.Post(consolePath+"/new", "scim_token.create", write), func(ctx context.Context, v *routes.Visit) error {
		issued, err := s.create(ctx, readForm(v))
		if err != nil {
			return err
		}
		return v.Render("scim/token", issued)
	}, showNew)
	r.Page(routes.Get(one, "scim_token.read", read), settings)
	r.Form(routes.Post(one, "scim_token.update", write), func(ctx context.Context, v *routes.Visit) error {
		in := readForm(v)
		in.Enabled = new(v.Checked("Enabled"))
		view, err := s.update(ctx, v.Param("id"), in)
		return v.Finish(err, consolePath+"/"+view.ID, "Saved.")
	}, settings)
	r.Form(routes.Post(one+"/rotate", "scim_token.rotate", write), s.postRotate, settings)
	r.Form(routes.Post(one+"/delete", "scim_token.delete", write), func(ctx context.Context, v *routes.Visit) error {
		return v.Finish(s.remove(ctx, v.Param("id")), consolePath, "The token and its groups are deleted. Its users are now the realm's.")
	}, settings)
	r.Page(routes.Get(one+"/groups", "scim_token.read", read), s.show("scim/groups", s.listGroupRows))
	r.Page(routes.Get(one+"/log", "scim_token.log", read), s.show("scim/log", readLog))
}

func readForm(v *routes.Visit) scimTokenInput {
	return scimTokenInput{
		Name: new(v.Field("Name")), AdoptAccounts: new(v.Checked("AdoptAccounts")), AcceptPasswords: new(v.Checked("AcceptPasswords")),
	}
}

func showList(ctx context.Context, v *routes.Visit) error {
	list, err := listDirectories(ctx, v.Paging())
	if err != nil {
		return err
	}
	return v.Render("scim/list", listPage{list, rbac.Can(ctx, rbac.ProviderWrite)})
}

// showNew asks for the recent sign-in first, so that nobody fills the form in vain.
func showNew(ctx context.Context, v *routes.Visit) error {
	if err := rbac.RequireRecentSignIn(ctx); err != nil {
		return err
	}
	return v.Render("scim/new", directoryPage{CanWrite: true})
}

func (s *Service) postRotate(ctx context.Context, v *routes.Visit) error {
	overlap, err := v.Int("OverlapSeconds")
	if err != nil {
		return err
	}
	issued, err := s.rotate(ctx, v.Param("id"), scimRotation{overlap})
	if err != nil {
		return err
	}
	return v.Render("scim/token", issued)
}

// tabFiller adds what one tab shows to the page.
type tabFiller func(context.Context, *routes.Visit, *directory, *directoryPage) error

func (s *Service) show(name string, fill tabFiller) routes.Handler {
	return func(ctx context.Context, v *routes.Visit) error {
		d, err := findDirectory(ctx, v.Param("id"))
		if err != nil {
			return err
		}
		page := directoryPage{Directory: d.view(ctx), CanWrite: rbac.Can(ctx, rbac.ProviderWrite), SeesGroups: rbac.Can(ctx, rbac.GroupRead)}
		if err := fill(ctx, v, d, &page); err != nil {
			return err
		}
		return v.Render(name, page)
	}
}

func (s *Service) summarise(ctx context.Context, _ *routes.Visit, d *directory, page *directoryPage) (err error) {
	if page.Loss, err = s.lossOf(ctx, d); err != nil {
		return err
	}
	return tenancy.DB(ctx).Model(&storedUser{}).Where("directory_id = ?", d.ID).Count(&page.Users).Error
}

func readLog(ctx context.Context, v *routes.Visit, d *directory, page *directoryPage) (err error) {
	page.Log, err = connlog.List(ctx, connlog.Query{ID: d.ID, Failed: v.Query("failed") == "true", Query: v.Paging()})
	return err
}

func (s *Service) listGroupRows(ctx context.Context, v *routes.Visit, d *directory, page *directoryPage) error {
	if err := rbac.Require(ctx, rbac.GroupRead); err != nil {
		return err
	}
	policy, err := s.config.RBAC.Policy(ctx)
	if err != nil {
		return err
	}
	var rows []groupRow
	matches := text.Matcher(v.Paging().Q)
	for _, group := range d.groups(policy) {
		if matches(group.Name) {
			rows = append(rows, groupRow{group.ID, group.Name, policy.Names(group.Links())})
		}
	}
	page.Groups, err = paging.Slice(rows, v.Paging(), func(row groupRow) string { return text.Fold(row.Name) })
	return err
}
