package support

import (
	"context"
	"net/http"
	"slices"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/tenancy"
)

const accessPage = "/admin/support-access"

// Mount adds the routes and pages of both sides, and has the router accept support sessions.
func (s *Service) Mount(r *routes.Router) {
	r.AcceptSupport(s.authenticate)
	r.AddCheck(checkRoute)
	s.mountTenant(r)
	s.mountStaff(r.ControlPlane())
}

func (s *Service) mountTenant(r *routes.Router) {
	const api, readName = "/api" + accessPage, "support.read"
	read, write := routes.Needs(rbac.SettingsRead), routes.Needs(rbac.SettingsWrite)
	routes.API(r, routes.Get(api, readName, read).Doc("Get what the provider's support staff may do, and their sessions"),
		func(ctx context.Context, _ *routes.None) (SupportAccess, error) { return s.Access(ctx) })
	routes.API(r, routes.Post(api, grantAction, write).Created().Doc("Grant support access, in place of any earlier grant"),
		func(ctx context.Context, in *routes.Body[SupportGrant]) (SupportAccess, error) {
			return s.Grant(ctx, in.Body)
		})
	routes.Action(r, routes.Delete(api, endAction, write).Doc("End support access and its sessions"),
		func(ctx context.Context, _ *routes.None) error { return s.End(ctx) })

	inTenant := func(ctx context.Context) bool { return !tenancy.Current(ctx).IsControlPlane() }
	r.Page(routes.Get(accessPage, readName, read).InNav(routes.Security, 90, "Support access", "shield").ListedIf(inTenant), s.showAccess)
	r.Form(routes.Post(accessPage, grantAction, write), func(ctx context.Context, v *routes.Visit) error {
		hours, err := v.Int("Hours")
		if err == nil {
			_, err = s.Grant(ctx, SupportGrant{Hours: hours, Roles: v.List("Roles")})
		}
		if err != nil {
			return err
		}
		return v.Redirect(accessPage, "Support access is granted.")
	}, s.showAccess)
	r.Form(routes.Post(accessPage+"/end", endAction, write), func(ctx context.Context, v *routes.Visit) error {
		if err := s.End(ctx); err != nil {
			return err
		}
		return v.Redirect(accessPage, "Support access has ended.")
	}, s.showAccess)

	r.Page(routes.Get(enterPath, "support.enter", routes.Anyone()), func(ctx context.Context, v *routes.Visit) error {
		if v.Request.Method != http.MethodHead { // a link checker spends nothing
			if err := s.open(ctx, v.Query("token")); err != nil {
				return err
			}
		}
		return v.Redirect("/admin", "")
	})
	r.Page(routes.Post(leavePath, leaveAction, routes.Anyone()), func(ctx context.Context, v *routes.Visit) error {
		if err := s.leave(ctx); err != nil {
			return err
		}
		return v.Redirect("/login", "You are signed out.")
	})
}

type accessData struct {
	SupportAccess
	// Choices are the roles that the viewer may grant.
	Choices            []*rbac.Role
	CanWrite, IsTenant bool
}

func (s *Service) showAccess(ctx context.Context, v *routes.Visit) (err error) {
	data := accessData{CanWrite: rbac.Can(ctx, rbac.SettingsWrite) && !rbac.IsSupport(ctx), IsTenant: !tenancy.Current(ctx).IsControlPlane()}
	if data.SupportAccess, err = s.Access(ctx); err != nil {
		return err
	}
	policy, err := s.config.RBAC.Policy(ctx)
	if err != nil {
		return err
	}
	data.Choices = slices.DeleteFunc(policy.AdminRoles(), func(role *rbac.Role) bool {
		return rbac.CheckGrantable(ctx, policy.Access([]string{role.ID}, nil)) != nil
	})
	return v.Render("support/access", data)
}

type bySlug struct {
	Slug string `path:"slug"`
}

type sessionInput struct {
	Slug string `path:"slug"`
	Body struct {
		Reason string `required:"true" doc:"The realm's admins read it."`
	} `required:"true"`
}

type recoveryInput struct {
	Slug string        `path:"slug"`
	Body AdminRecovery `required:"true"`
}

func (s *Service) mountStaff(r *routes.Router) {
	const one, readName = "/admin/realms/{slug}", "realm.read_support"
	read, start, write := routes.Needs(rbac.RealmRead), routes.Needs(rbac.SupportWrite), routes.Needs(rbac.RealmWrite)
	routes.API(r, routes.Get("/api"+one+"/support-access", readName, read).Doc("Get what a realm allows support staff"),
		func(ctx context.Context, in *bySlug) (SupportAccess, error) { return s.accessOf(ctx, in.Slug) })
	routes.API(r, routes.Post("/api"+one+"/support-sessions", startAction, start).Created().
		Doc("Start a support session under the realm's grant"),
		func(ctx context.Context, in *sessionInput) (SupportLink, error) {
			return s.Start(ctx, in.Slug, in.Body.Reason)
		})
	routes.API(r, routes.Post("/api"+one+"/admin-recovery", recoverAction, write).Created().
		Doc("Invite an admin to a realm that is locked out. It needs control-plane:support:write too"),
		func(ctx context.Context, in *recoveryInput) (RecoveryLink, error) {
			return s.Recover(ctx, in.Slug, in.Body)
		})

	r.Page(routes.Get(one+"/support", readName, read), s.showStaff)
	r.Form(routes.Post(one+"/support-sessions", startAction, start), func(ctx context.Context, v *routes.Visit) error {
		link, err := s.Start(ctx, v.Param("slug"), v.Field("Reason"))
		if err != nil {
			return err
		}
		return v.Render("support/started", linkData[SupportLink]{v.Param("slug"), link})
	}, s.showStaff)
	r.Form(routes.Post(one+"/admin-recovery", recoverAction, write), func(ctx context.Context, v *routes.Visit) error {
		link, err := s.Recover(ctx, v.Param("slug"), AdminRecovery{
			Email: v.Field("Email"), Reason: v.Field("Reason"), UserName: v.Field("UserName"), ResetSecondFactors: v.Checked("ResetSecondFactors"),
		})
		if err != nil {
			return err
		}
		return v.Render("support/recovered", linkData[RecoveryLink]{v.Param("slug"), link})
	}, s.showStaff)
}

type linkData[T SupportLink | RecoveryLink] struct {
	Slug string
	Link T
}

type staffData struct {
	SupportAccess
	Slug string
	// Obstacle says why nothing can be done in this realm.
	Obstacle             string
	CanStart, CanRecover bool
}

func (s *Service) showStaff(ctx context.Context, v *routes.Visit) (err error) {
	data := staffData{Slug: v.Param("slug"), CanStart: rbac.Can(ctx, rbac.SupportWrite)}
	data.CanRecover = data.CanStart && rbac.Can(ctx, rbac.RealmWrite)
	if data.SupportAccess, err = s.accessOf(ctx, data.Slug); err != nil {
		if problem.From(err).Status != http.StatusConflict {
			return err
		}
		data.Obstacle = problem.From(err).Detail
	}
	return v.Render("support/staff", data)
}
