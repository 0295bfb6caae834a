package apps

import (
	"context"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/web"
	"realmgate/oauth/access"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/tenancy"
)

const (
	home  = "/apps"
	queue = "/admin/apps"
	// switcherSize is how many apps the bar offers beside its link to all of them.
	switcherSize = 20
)

func (s *Service) mountPages(r *routes.Router) {
	const one = home + "/{app_id}"
	user, reviewer := routes.SignedIn(), routes.Needs(rbac.AppReview)
	r.Page(routes.Get(home, "app.list", user).InNav(routes.Top, 10, "Apps", "app"), s.showTiles)
	r.Page(routes.Get(home+"/submissions", "app.list", user), s.listing("apps/submissions", Filter{Own: true}))
	r.Page(routes.Get(queue, "app.list", routes.Needs(rbac.AppRead)).InNav(routes.Applications, 40, "App reviews", "check"), s.showQueue)
	r.Page(routes.Get(home+"/new", "app.create", user), showNew)
	r.Form(routes.Post(home+"/new", "app.create", user), s.submitNew, showNew)
	r.Page(routes.Get(one, "app.launch", user), s.showFrame)
	r.Page(routes.Get(one+"/open", "app.launch", user), s.openInTab)
	r.Page(routes.Get(one+"/details", "app.read", user), s.showDetails)
	r.Page(routes.Get(one+"/edit", "app.update", user), showEdit)
	r.Form(routes.Post(one+"/edit", "app.update", user), s.submitEdit, showEdit)
	r.Form(routes.Post(one+"/approve", "app.approve", reviewer), s.submitApproval, s.showDetails)
	r.Form(routes.Post(one+"/reject", "app.reject", reviewer), s.submitRejection, s.showDetails)
	r.Form(routes.Post(one+"/delete", "app.delete", user), s.submitDeletion, s.showDetails)
}

func detailsPath(app App) string { return home + "/" + app.ID + "/details" }

func (s *Service) listing(page string, filter Filter) routes.Handler {
	return func(ctx context.Context, v *routes.Visit) error {
		list, err := s.List(ctx, filter, v.Paging())
		if err != nil {
			return err
		}
		return v.Render(page, list)
	}
}

func (s *Service) showQueue(ctx context.Context, v *routes.Visit) error {
	filter := Filter{Statuses: []Status{Pending, PendingUpdate}}
	if v.Query("show") == "all" {
		filter = Filter{}
	}
	return s.listing("apps/queue", filter)(ctx, v)
}

func (s *Service) showFrame(ctx context.Context, v *routes.Visit) error {
	launch, err := s.Launch(ctx, v.Param("app_id"))
	if err != nil {
		return err
	}
	app, err := s.Get(ctx, launch.AppID)
	if err != nil {
		return err
	}
	others, err := s.List(ctx, Filter{Launchable: true}, paging.Query{Limit: switcherSize})
	if err != nil {
		return err
	}
	v.Header("Content-Security-Policy", web.Policy+"; frame-src "+originOf(launch.URL))
	return v.Render("apps/frame", struct {
		App               App
		Others            []App
		LaunchURL, Issuer string
	}{app, others.Items, launch.URL, tenancy.Issuer(ctx)})
}

// openInTab makes a code of its own, since the frame has used the page's.
func (s *Service) openInTab(ctx context.Context, v *routes.Visit) error {
	launch, err := s.Launch(ctx, v.Param("app_id"))
	if err != nil {
		return err
	}
	return v.Redirect(launch.URL, "")
}

func (s *Service) showDetails(ctx context.Context, v *routes.Visit) error {
	app, err := s.Get(ctx, v.Param("app_id"))
	if err != nil {
		return err
	}
	owner, err := access.FindPerson(ctx, app.OwnerID)
	if err != nil {
		return err
	}
	p := rbac.From(ctx)
	data := struct {
		App                         App
		Owner                       string
		SeesAll, CanEdit, CanReview bool
	}{
		App: app, SeesAll: seesAll(p), CanEdit: editsAll(p) || app.OwnerID == p.UserID,
		CanReview: p.Can(rbac.AppReview) && (app.Status == Pending || app.Status == PendingUpdate),
	}
	if owner != nil {
		data.Owner = owner.UserName
	}
	return v.Render("apps/details", data)
}

type formPage struct {
	ID    string
	Live  bool
	Spec  Spec
	Lists specText
}

func showNew(ctx context.Context, v *routes.Visit) error {
	return v.Render("apps/form", formPage{
		Spec: Spec{Type: External}, Lists: specText{Roles: "user | May open the app", Defaults: rbac.From(ctx).UserName + " | user"},
	})
}

func showEdit(ctx context.Context, v *routes.Visit) error {
	r, _, err := findEditable(ctx, v.Param("app_id"))
	if err != nil {
		return err
	}
	spec := r.latest()
	return v.Render("apps/form", formPage{ID: r.ID, Live: r.live(), Spec: spec, Lists: spec.asText()})
}

func typedSpec(v *routes.Visit) (Spec, error) {
	spec := Spec{
		Name: v.Field("name"), Slug: v.Field("slug"), Description: v.Field("description"),
		URL: v.Field("url"), Icon: v.Field("icon"), Type: Type(v.Field("app_type")),
	}
	err := spec.readText(v.List("roles"), v.List("groups"), v.List("default_permissions"))
	return spec, err
}

func (s *Service) submitNew(ctx context.Context, v *routes.Visit) error {
	spec, err := typedSpec(v)
	if err != nil {
		return err
	}
	app, err := s.Register(ctx, spec)
	return v.Finish(err, detailsPath(app), app.Name+" is submitted for review.")
}

func (s *Service) submitEdit(ctx context.Context, v *routes.Visit) error {
	spec, err := typedSpec(v)
	if err != nil {
		return err
	}
	app, err := s.Update(ctx, v.Param("app_id"), spec.Patch())
	if err != nil {
		return err
	}
	if app.Status == Approved {
		return v.Redirect(detailsPath(app), "The app is as it was approved, so there is nothing to review.")
	}
	return v.Redirect(detailsPath(app), "The change is submitted for review.")
}

// reviewed returns the revision that the reviewer's page showed.
func reviewed(v *routes.Visit) (Approval, error) {
	revision, err := v.Int("revision")
	if err == nil && revision == 0 {
		err = problem.Invalid("Request.Invalid", "The form does not say which revision was reviewed. Reload the page.")
	}
	return Approval{Revision: int64(revision)}, err
}

func (s *Service) submitApproval(ctx context.Context, v *routes.Visit) error {
	approval, err := reviewed(v)
	if err != nil {
		return err
	}
	app, err := s.Approve(ctx, v.Param("app_id"), approval)
	return v.Finish(err, detailsPath(app), app.Name+" is approved.")
}

func (s *Service) submitRejection(ctx context.Context, v *routes.Visit) error {
	approval, err := reviewed(v)
	if err != nil {
		return err
	}
	_, err = s.Reject(ctx, v.Param("app_id"), Rejection{approval, v.Field("reason")})
	return v.Finish(err, queue, "It is rejected. Its owner can read why on the app's page.")
}

func (s *Service) submitDeletion(ctx context.Context, v *routes.Visit) error {
	if err := s.Delete(ctx, v.Param("app_id")); err != nil {
		return err
	}
	if rbac.Can(ctx, rbac.AppRead) {
		return v.Redirect(queue+"?show=all", "The app is deleted.")
	}
	return v.Redirect(home+"/submissions", "The app is deleted.")
}
