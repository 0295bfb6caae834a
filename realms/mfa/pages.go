package mfa

import (
	"context"
	"net/url"

	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/users"
)

const (
	ownPage   = "/account/security"
	addPage   = ownPage + "/add"
	codesPage = "/account/recovery-codes"
)

// OfferCodes returns the page that offers recovery codes, and then leads to returnTo.
func OfferCodes(returnTo string) string {
	return codesPage + "?" + url.Values{"return_to": {returnTo}}.Encode()
}

type statusPage struct {
	Status
	User     *users.User
	CanWrite bool
}

type codesForm struct {
	ReturnTo string
	Replaces bool
	Codes    []string
}

func (s *Service) mountPages(r *routes.Router) {
	own := func(ctx context.Context, v *routes.Visit) error {
		return s.showStatus(ctx, v, "mfa/account", rbac.From(ctx).UserID)
	}
	r.Page(routes.Get(ownPage, readAction, routes.InPerson()).InNav(routes.Account, 15, "Second factors", "shield"), own)
	r.Page(routes.Get(addPage, addAction, routes.InPerson()), s.showAdd)
	r.Form(routes.Post(addPage, addAction, routes.InPerson()), s.postAdd, s.showAdd)
	r.Form(routes.Post(ownPage+"/factors/{id}/remove", removeAction, routes.InPerson()), func(ctx context.Context, v *routes.Visit) error {
		if err := s.Remove(ctx, v.Param("id")); err != nil {
			return err
		}
		return v.Redirect(ownPage, "The second factor is removed.")
	}, own)
	r.Page(routes.Get(codesPage, codesAction, routes.InPerson()), showOffer)
	r.Page(routes.Post(codesPage, codesAction, routes.InPerson()), func(ctx context.Context, v *routes.Visit) error {
		codes, err := s.CreateRecoveryCodes(ctx)
		if err != nil {
			return err
		}
		return v.Render("mfa/codes", codesForm{ReturnTo: afterCodes(v), Codes: codes})
	})

	const user = "/admin/users/{id}/sign-in"
	other := func(ctx context.Context, v *routes.Visit) error {
		return s.showStatus(ctx, v, "mfa/user", v.Param("id"))
	}
	action := func(change func(context.Context, string) error, done string) routes.Handler {
		return func(ctx context.Context, v *routes.Visit) error {
			if err := change(ctx, v.Param("id")); err != nil {
				return err
			}
			return v.Redirect("/admin/users/"+url.PathEscape(v.Param("id"))+"/sign-in", done)
		}
	}
	r.Page(routes.Get(user, "user.factor_list", routes.Needs(rbac.UserRead)), other)
	r.Form(routes.Post(user+"/unlock", unlockAction, routes.Needs(rbac.UserWrite)), action(s.Unlock, "The account is unlocked."), other)
	r.Form(routes.Post(user+"/reset", resetAction, routes.Needs(rbac.UserWrite)), action(s.Reset, "The second factors are removed."), other)
}

func (s *Service) showStatus(ctx context.Context, v *routes.Visit, page, userID string) error {
	user, err := s.Users.Get(ctx, userID)
	if err != nil {
		return err
	}
	status, err := s.StatusOf(ctx, userID)
	if err != nil {
		return err
	}
	return v.Render(page, statusPage{Status: status, User: user, CanWrite: rbac.Can(ctx, rbac.UserWrite)})
}

func (s *Service) showAdd(ctx context.Context, v *routes.Visit) error {
	user, err := s.self(ctx)
	if err != nil {
		return err
	}
	return s.ShowEnrolment(ctx, v, user, Frame{Action: addPage, Back: ownPage})
}

func (s *Service) postAdd(ctx context.Context, v *routes.Visit) error {
	set, err := codesOf(ctx, rbac.From(ctx).UserID)
	if err != nil {
		return err
	}
	if _, err := s.Add(ctx, ReadEnrolment(v)); err != nil {
		return err
	}
	next := ownPage
	if set == nil {
		next = OfferCodes(ownPage)
	}
	return v.Redirect(next, "The second factor is added.")
}

func showOffer(ctx context.Context, v *routes.Visit) error {
	set, err := codesOf(ctx, rbac.From(ctx).UserID)
	if err != nil {
		return err
	}
	return v.Render("mfa/codes", codesForm{ReturnTo: afterCodes(v), Replaces: set != nil})
}

func afterCodes(v *routes.Visit) string {
	return web.LocalPath(v.Request.FormValue("return_to"), ownPage)
}
