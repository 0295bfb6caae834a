package resources

import (
	"context"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
)

const listPage = "/admin/resources"

type pageData struct {
	List     paging.List[Resource]
	Resource *Resource
	CanWrite bool
	// What clients lose by the change that was just posted, and if the resource is deleted.
	OnSave, OnDelete losses
}

func (s *Service) mountPages(r *routes.Router) {
	read, write := routes.Needs(rbac.ResourceRead), routes.Needs(rbac.ResourceWrite)
	r.Page(routes.Get(listPage, "resource.list", read).InNav(routes.Applications, 20, "Resources", "server"), s.showList)
	r.Page(routes.Get(listPage+"/new", "resource.create", write), s.showForm)
	r.Form(routes.Post(listPage+"/new", "resource.create", write), s.submitNew, s.showForm)
	r.Page(routes.Get(listPage+"/{id}", "resource.read", read), s.showForm)
	r.Form(routes.Post(listPage+"/{id}", "resource.update", write), s.submitChange, s.showForm)
	r.Form(routes.Post(listPage+"/{id}/delete", "resource.delete", write), s.submitDelete, s.showForm)
}

func (s *Service) showList(ctx context.Context, v *routes.Visit) error {
	list, err := s.List(ctx, v.Paging())
	if err != nil {
		return err
	}
	return v.Render("resources/list", pageData{List: list, CanWrite: rbac.Can(ctx, rbac.ResourceWrite)})
}

func (s *Service) showForm(ctx context.Context, v *routes.Visit) (err error) {
	data := pageData{Resource: &Resource{}, CanWrite: rbac.Can(ctx, rbac.ResourceWrite)}
	if id := v.Param("id"); id != "" {
		if data.Resource, err = s.Get(ctx, id); err != nil {
			return err
		}
	}
	if data.CanWrite {
		if data.OnDelete, err = s.lossesIf(ctx, data.Resource, nil); err != nil {
			return err
		}
	}
	if v.Request.PostForm.Has("Scopes") {
		if data.OnSave, err = s.lossesIf(ctx, data.Resource, v.List("Scopes")); err != nil {
			return err
		}
	}
	return v.Render("resources/form", data)
}

func (s *Service) submitNew(ctx context.Context, v *routes.Visit) error {
	seconds, err := v.Int("AccessTokenSeconds")
	if err != nil {
		return err
	}
	created, err := s.Create(ctx, NewResource{
		Audience: v.Field("Audience"), Name: v.Field("Name"), Description: v.Field("Description"),
		Scopes: v.List("Scopes"), AccessTokenSeconds: seconds,
	})
	if err != nil {
		return err
	}
	return v.Redirect(listPage+"/"+created.ID, "The resource is added. Give its audience and scopes to the clients that call it.")
}

func (s *Service) submitChange(ctx context.Context, v *routes.Visit) error {
	seconds, err := v.Int("AccessTokenSeconds")
	if err != nil {
		return err
	}
	var changed *Resource
	err = s.ifConfirmed(ctx, v.Param("id"), v.List("Scopes"), v.Field(lossField), func(ctx context.Context) (err error) {
		changed, err = s.Update(ctx, v.Param("id"), ResourceChange{
			Name: new(v.Field("Name")), Description: new(v.Field("Description")), Scopes: new(v.List("Scopes")), AccessTokenSeconds: &seconds,
		})
		return err
	})
	if err != nil {
		return err
	}
	return v.Redirect(listPage+"/"+changed.ID, "The resource is saved.")
}

func (s *Service) submitDelete(ctx context.Context, v *routes.Visit) error {
	id := v.Param("id")
	if err := s.ifConfirmed(ctx, id, nil, v.Field(lossField), func(ctx context.Context) error { return s.Delete(ctx, id) }); err != nil {
		return err
	}
	return v.Redirect(listPage, "The resource is deleted.")
}
