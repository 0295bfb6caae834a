package mfa

import (
	"context"
	"net/url"
	"time"

	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/users"
	"realmgate/tenancy"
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
	Lost bool
}

type codesForm struct {
	// MadeAt tells the set that the page offers to replace from a later one.
	MadeAt   *time.Time
	ReturnTo string
	Replaces bool
	// Lost is set for somebody who has signed in with a code, and has yet to replace their factor.
	Lost  bool
	Codes []string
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
	r.Page(routes.Get(codesPage, codesAction, routes.InPerson()), s.showOffer)
	r.Form(routes.Post(codesPage, codesAction, routes.InPerson()), func(ctx context.Context, v *routes.Visit) error {
		codes, err := s.CreateRecoveryCodes(ctx)
		if err != nil {
			return err
		}
		return v.Render("mfa/codes", codesForm{ReturnTo: afterCodes(v), Codes: codes})
	}, s.showOffer)

	const profile = "/admin/users/{id}"
	administer := func(path, action, done string, change func(context.Context, string) error) {
		r.Form(routes.Post(profile+path, action, routes.Needs(rbac.UserWrite)), func(ctx context.Context, v *routes.Visit) error {
			if err := change(ctx, v.Param("id")); err != nil {
				return err
			}
			return v.Redirect(userPage(v.Param("id")), done)
		}, r.PageAt(profile))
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
	return v.Render("mfa/account", statusPage{Status: status, User: user, Lost: len(lostFactors(ctx, status)) > 0})
}

func (s *Service) showAdd(ctx context.Context, v *routes.Visit) error {
	user, err := s.self(ctx)
	if err != nil {
		return err
	}
	status, err := s.StatusOf(ctx, user.ID)
	if err != nil {
		return err
	}
	form := enrolmentForm{Frame: Frame{Action: addPage, Back: ownPage, ReturnTo: afterCodes(v)}}
	if lost := lostFactors(ctx, status); len(lost) > 0 {
		if form.Back = OfferCodes(form.ReturnTo); len(lost) == 1 {
			form.Replaces = lost[0].Name
		}
	}
	return s.showEnrolment(ctx, v, user, form)
}

// postAdd also removes a lost factor. Of several, only the person knows which that is.
func (s *Service) postAdd(ctx context.Context, v *routes.Visit) error {
	status, err := s.StatusOf(ctx, rbac.From(ctx).UserID)
	if err != nil {
		return err
	}
	next, done, lost := ownPage, "The second factor is added.", lostFactors(ctx, status)
	if status.RecoveryCodesCreatedAt == nil || len(lost) > 0 { // that page leads on by a link, which may end at an app
		next = OfferCodes(afterCodes(v))
	}
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		if _, err := s.Add(ctx, ReadEnrolment(v)); err != nil || len(lost) == 0 {
			return err
		}
		if len(lost) > 1 {
			done += " Remove the one that you lost under Second factors."
			return nil
		}
		done = "Your second factor is replaced."
		return s.Remove(ctx, lost[0].ID)
	})
	return v.Finish(err, next, done)
}

func (s *Service) showOffer(ctx context.Context, v *routes.Visit) error {
	status, err := s.StatusOf(ctx, rbac.From(ctx).UserID)
	if err != nil {
		return err
	}
	return v.Render("mfa/codes", codesForm{
		ReturnTo: afterCodes(v), Replaces: status.RecoveryCodesCreatedAt != nil, Lost: len(lostFactors(ctx, status)) > 0,
		MadeAt: status.RecoveryCodesCreatedAt,
	})
}

func afterCodes(v *routes.Visit) string {
	return web.LocalPath(v.Request.FormValue("return_to"), ownPage)
}
