package sessions

import (
	"context"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/tenancy"
)

type realmPage struct {
	paging.List[Info]
	CanWrite, CanRevokeTokens bool
}

func (s *Service) mountPages(r *routes.Router) {
	const own, all = "/account/sessions", "/admin/sessions"
	write := routes.Needs(rbac.SessionWrite)

	r.Page(routes.Get(own, "session.list_own", routes.InPerson()).InNav(routes.Account, 30, "Your sessions", "session"), showOwn)
	r.Form(routes.Post(own+"/revoke-others", "session.revoke_others", routes.InPerson()), func(ctx context.Context, v *routes.Visit) error {
		return v.Finish(s.RevokeOthers(ctx), own, "You are signed out everywhere else.")
	}, showOwn)
	r.Form(routes.Post(own+"/{id}/revoke", "session.revoke_own", routes.InPerson()), func(ctx context.Context, v *routes.Visit) error {
		return v.Finish(s.RevokeOwn(ctx, v.Param("id")), own, "The session has ended.")
	}, showOwn)

	r.Page(routes.Get(all, "session.list", routes.Needs(rbac.SessionRead)).InNav(routes.Directory, 40, "Sessions", "session"), showRealm)
	r.Form(routes.Post(all+"/revoke-all", "session.revoke_all", write), func(ctx context.Context, v *routes.Visit) error {
		_, err := s.RevokeEverything(ctx, v.Checked("ApiTokens"))
		return v.Finish(err, "/login", "Everybody is signed out, you included.")
	}, showRealm)
	r.Form(routes.Post(all+"/{id}/revoke", "session.revoke", write), func(ctx context.Context, v *routes.Visit) error {
		return v.Finish(s.Revoke(ctx, v.Param("id")), v.Back(all), "The session has ended.")
	}, showRealm)
}

func showOwn(ctx context.Context, v *routes.Visit) error {
	list, err := ListOf(ctx, rbac.From(ctx).UserID, v.Paging())
	if err != nil {
		return err
	}
	return v.Render("sessions/own", list)
}

func showRealm(ctx context.Context, v *routes.Visit) error {
	if err := v.RequireToShow(rbac.SessionRead); err != nil {
		return err
	}
	list, err := List(ctx, v.Paging())
	if err != nil {
		return err
	}
	return v.Render("sessions/realm", realmPage{
		List: list, CanWrite: rbac.Can(ctx, rbac.SessionWrite), CanRevokeTokens: rbac.RequireHeld(ctx, rbac.Registered(tenancy.Current(ctx))) == nil,
	})
}
