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
	User *users.User
}

type codesForm struct {
	ReturnTo string
	Replaces bool
	Codes    []string
}

func (s *Service) mountPages(r *routes.Router) {
	r.Page(routes.Get(ownPage, readAction, routes.InPerson()).InNav(routes.Account, 20, "Second factors", "shield"), s.showOwn)
	r.Page(routes.Get(addPage, addAction, routes.InPerson()), s.showAdd)
	r.Form(routes.Post(addPage, addAction, routes.InPerson()), s.postAdd, s.showAdd)
	r.Form(routes.Post(ownPage+"/factors/{id}/remove", removeAction, routes.InPerson()), func(ctx context.Context, v *routes.Visit) error {
		if err := s.Remove(ctx, v.Param("id")); err != nil {
			return err
		}
		return v.Redirect(ownPage, "The second factor is removed.")
	}, s.showOwn)
	r.Page(routes.Get(codesPage, codesAction, routes.InPerson()), showOffer)
	r.Page(routes.Post(codesPage, codesAction, routes.InPerson()), func(ctx context.Context, v *routes.Visit) error {
		codes, err := s.CreateRecoveryCodes(ctx)
		if err != nil {
			return err
		}
		return v.Render("mfa/codes", codesForm{ReturnTo: afterCodes(v), Codes: codes})
	})

	administer := func(path, action, done string, change func(context.Context, string) error) {
		r.Page(routes.Post("/admin/users/{id}"+path, action, routes.Needs(rbac.UserWrite)), func(ctx context.Context, v *routes.Visit) error {
			if err := change(ctx, v.Param("id")); err != nil {
				return err
			}
			return v.Redirect(userPage(v.Param("id")), done)
		})
	}
	administer("/unlock", unlockAction, "The account is unlocked.", s.Unlock)
	administer("/reset-factors", resetAction, "The second factors are removed.", s.Reset)
}

func (s *Service) showOwn(ctx context.Context, v *routes.Visit) error {
	user, err := s.Users.Get(ctx, rbac.From(ctx).UserID)
	if err != nil {
		return err
	}
	status, err := s.StatusOf(ctx, user.ID)
	if err != nil {
		return err
	}
	return v.Render("mfa/account", statusPage{Status: status, User: user})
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
