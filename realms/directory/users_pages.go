package directory

import (
	"context"
	"net/url"

	"realmgate/internal/problem"
	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/users"
)

const usersPage = "/admin/users"

type linkPage struct {
	Link
	UserID string
}

func userPath(id, tab string) string { return usersPage + "/" + url.PathEscape(id) + tab }

func (s *Service) mountUserPages(r *routes.Router) {
	const one = usersPage + "/{id}"
	read, write := routes.Needs(rbac.UserRead), routes.Needs(rbac.UserWrite)
	update := func(path string, handle, show routes.Handler) {
		r.Form(routes.Post(one+path, "user.update", write), handle, show)
	}

	r.Page(routes.Get(usersPage, "user.list", read).InNav(routes.Directory, 0, "Users", "users"), s.showUsers)
	r.Page(routes.Get(usersPage+"/_new", "user.create", write), s.showNewUser)
	r.Form(routes.Post(usersPage, "user.create", write), s.postNewUser, s.showNewUser)

	r.Page(routes.Get(one, "user.read", read), s.showProfile)
	update("", s.postPatch("", "The user is saved.", profilePatch), s.showProfile)
	update("/password", s.postPatch("", "The password is set. The user's sessions and tokens have ended.",
		func(v *routes.Visit) users.Patch { return users.Patch{Password: new(v.Field("Password"))} }), s.showProfile)
	update("/disable", s.postPatch("", "The user is disabled. Their sessions and tokens have ended.",
		func(*routes.Visit) users.Patch { return users.Patch{IsActive: new(false)} }), s.showProfile)
	update("/enable", s.postPatch("", "The user can sign in again.",
		func(*routes.Visit) users.Patch { return users.Patch{IsActive: new(true)} }), s.showProfile)
	r.Form(routes.Post(one+"/send-reset", "user.send_reset", write), s.postReset, s.showProfile)
	r.Form(routes.Post(one+"/delete", "user.delete", write), func(ctx context.Context, v *routes.Visit) error {
		return v.Finish(s.Users.Delete(ctx, v.Param("id")), usersPage, "The user is deleted.")
	}, s.showProfile)
	r.Form(routes.Post(one+"/erase", "user.erase", write).Long(web.MaxBodyBytes, exportTimeout), s.postErase, s.showProfile)

	r.Page(routes.Get(one+"/access", "user.read_permissions", read), s.showAccess)
	update("/access", s.postAccess, s.showAccess)

	r.Page(routes.Get(one+"/attributes", "user.read", read), s.showAttributes)
	update("/attributes", s.postAttribute, s.showAttributes)
	update("/attributes/remove", func(ctx context.Context, v *routes.Visit) error {
		_, err := s.Users.Edit(ctx, v.Param("id"), func(d *users.Details) { delete(d.Attributes, v.Field("Name")) })
		return v.Finish(err, userPath(v.Param("id"), "/attributes"), "The attribute is removed.")
	}, s.showAttributes)
	s.mountSessionTab(r)
}

func (s *Service) showNewUser(ctx context.Context, v *routes.Visit) error {
	policy, err := s.RBAC.Policy(ctx)
	if err != nil {
		return err
	}
	return v.Render("users/new", offer(ctx, policy, rbac.Membership{}))
}

func (s *Service) postNewUser(ctx context.Context, v *routes.Visit) error {
	n := NewUser{NewUser: users.NewUser{
		UserName: v.Field("UserName"), Email: v.Field("Email"), Firstname: v.Field("Firstname"), Lastname: v.Field("Lastname"),
		EmailVerified: v.Checked("EmailVerified"), Roles: v.List("Roles"), Groups: v.List("Groups"),
	}}
	if typed := v.Field("Password"); typed != "" {
		n.Password = &typed
	}
	n.SendInvite, n.MailOnly = new(n.Password == nil), v.Checked("MailOnly")
	created, err := s.CreateUser(ctx, n)
	if err != nil || created.Invite == nil {
		return v.Finish(err, userPath(created.ID, ""), "The user is created, and can sign in.")
	}
	if created.Invite.MagicLinkURL == "" {
		return v.Redirect(userPath(created.ID, ""), "The invite is on its way to "+created.Email+".")
	}
	return v.Render("users/link", linkPage{Link: *created.Invite, UserID: created.ID})
}

// profilePatch sends EmailVerified only if the box was changed, so that a tick
// left over from the old address does not vouch for a new one.
func profilePatch(v *routes.Visit) users.Patch {
	patch := users.Patch{
		UserName: new(v.Field("UserName")), Email: new(v.Field("Email")), Firstname: new(v.Field("Firstname")), Lastname: new(v.Field("Lastname")),
	}
	if v.Checked("EmailVerified") != v.Checked("WasVerified") {
		patch.EmailVerified = new(v.Checked("EmailVerified"))
	}
	return patch
}

func (s *Service) postPatch(tab, done string, read func(*routes.Visit) users.Patch) routes.Handler {
	return func(ctx context.Context, v *routes.Visit) error {
		_, err := s.Users.Update(ctx, v.Param("id"), read(v))
		return v.Finish(err, userPath(v.Param("id"), tab), done)
	}
}

func (s *Service) postReset(ctx context.Context, v *routes.Visit) error {
	link, err := s.SendReset(ctx, v.Param("id"))
	if err != nil || link.MagicLinkURL == "" {
		return v.Finish(err, userPath(v.Param("id"), ""), "A reset link is on its way to "+link.Email+".")
	}
	return v.Render("users/link", linkPage{Link: link, UserID: v.Param("id")})
}

func (s *Service) postErase(ctx context.Context, v *routes.Visit) error {
	user, err := s.Users.Get(ctx, v.Param("id"))
	if err != nil {
		return err
	}
	if v.Field("confirm") != user.UserName {
		return problem.Invalid("Request.Invalid", "Type the user name exactly to erase this user.")
	}
	return v.Finish(s.Erase(ctx, user.ID), usersPage, "The user is deleted, and erased from the audit log.")
}
