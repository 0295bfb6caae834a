package federation

import (
	"cmp"
	"context"
	"slices"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/admission"
	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/login"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

const (
	unlinkedPath = "/providers/unlinked"
	linkPath     = "/providers/link"
	accountPath  = "/account/providers"

	// maxPendingLinks is how many mapped roles and groups fit into the cookie beside a long return address.
	maxPendingLinks = 20
)

// pendingLink is an identity that has proved itself, and waits for an account to do the same.
type pendingLink struct {
	ProviderID, Issuer string
	Said               attestation
	ReturnTo           string
	// Enforced is set if an account with this address has no other way in to link from.
	Enforced bool `json:",omitempty"`
}

func pendingCookie() sealedCookie[pendingLink] {
	return sealedCookie[pendingLink]{"realmgate_upstream_link", rbac.RecentSignIn}
}

// holdForLink keeps an identity in the browser until its owner has signed in to an account.
func holdForLink(ctx context.Context, p *record, who connector.Identity, returnTo string) error {
	pending := pendingLink{ProviderID: p.ID, Issuer: p.Issuer, Said: p.attest(who), ReturnTo: returnTo, Enforced: p.Enforced &&
		p.routes(who.Email)}
	if earlier, _ := pendingCookie().get(ctx); returnTo == linkPath {
		pending.ReturnTo = cmp.Or(earlier.ReturnTo, accountPath)
	}
	if len(pending.Said.RoleIDs)+len(pending.Said.GroupIDs) > maxPendingLinks {
		pending.Said.Links = rbac.Links{} // they come with the next sign-in
	}
	return pendingCookie().set(ctx, pending)
}

type linkPage struct {
	Provider, Label, Subject, ReturnTo string
	Enforced                           bool
}

type accountRow struct {
	// Slug is empty for an identity whose provider is off or gone.
	Slug, Name    string
	TakesPassword bool
	Identity      *LinkedIdentity
}

func (s *Service) mountAccount(r *routes.Router) {
	const action = "security.identity_link"
	r.Page(routes.Get(unlinkedPath, action, routes.Anyone()), s.showPending("providers/unlinked"))
	confirm := s.showPending("providers/link")
	r.Page(routes.Get(linkPath, action, routes.InPerson()), func(ctx context.Context, v *routes.Visit) error {
		if err := rbac.RequireRecentSignIn(ctx); err != nil {
			return err
		}
		return confirm(ctx, v)
	})
	r.Form(routes.Post(linkPath, action, routes.InPerson()), func(ctx context.Context, v *routes.Visit) error {
		p, pending, err := s.pending(ctx)
		if err := cmp.Or(err, rbac.RequireRecentSignIn(ctx)); err != nil {
			return err
		}
		if err := s.linkCaller(ctx, p, pending.Said); err != nil {
			return err
		}
		pendingCookie().clear(ctx)
		return v.Redirect(pending.ReturnTo, p.Name+" is linked to your account.")
	}, confirm)

	r.Page(routes.Get(accountPath, "identity.list", routes.InPerson()).InNav(routes.Account, 35, "Linked accounts", "link"), s.showAccount)
	r.Form(routes.Post(accountPath+"/{slug}/link", action, routes.InPerson()).ReadOnly(), func(ctx context.Context, v *routes.Visit) error {
		p, err := s.findEnabled(ctx, v.Param("slug"))
		if err := cmp.Or(err, rbac.RequireRecentSignIn(ctx)); err != nil {
			return err
		}
		if p.takesPassword() {
			who, err := s.authenticateForCaller(ctx, p, directoryCredentials{v.Field("UserName"), v.Field("Password")})
			if err != nil {
				return err
			}
			return v.Finish(holdForLink(ctx, p, who, accountPath), linkPath, "")
		}
		// Fresh, so that the person chooses which of their accounts there is linked.
		address, err := s.beginRedirect(ctx, p, authRequest{Intent: login.Intent{ReturnTo: accountPath, Fresh: true},
			LinkSession: rbac.From(ctx).CredentialID})
		if err != nil {
			return err
		}
		return v.Redirect(address, "")
	}, s.showAccount)
	r.Form(routes.Post("/account/identities/{id}/delete", "security.identity_unlink", routes.InPerson()), func(ctx context.Context, v *routes.Visit) error {
		if err := s.UnlinkOwn(ctx, v.Param("id")); err != nil {
			return err
		}
		return v.Redirect(accountPath, "The account is no longer linked.")
	}, s.showAccount)
}

func (s *Service) pending(ctx context.Context) (*record, pendingLink, error) {
	pending, ok := pendingCookie().get(ctx)
	if !ok {
		return nil, pending, errUnknownState
	}
	p, err := s.findEnabled(ctx, pending.ProviderID)
	if err == nil && p.Issuer != pending.Issuer {
		err = errChanged
	}
	return p, pending, err
}

func (s *Service) showPending(page string) routes.Handler {
	return func(ctx context.Context, v *routes.Visit) error {
		p, pending, err := s.pending(ctx)
		if err != nil {
			return err
		}
		v.AllowFormRedirects() // the way on may lead to an app
		return v.Render(page, linkPage{
			Provider: p.Name, Label: cmp.Or(pending.Said.Label, pending.Said.Subject), Subject: pending.Said.Subject,
			ReturnTo: pending.ReturnTo, Enforced: pending.Enforced,
		})
	}
}

// linkFromSession links an identity for the session that asked for it, and no other.
func (s *Service) linkFromSession(ctx context.Context, p *record, sessionID string, said attestation) error {
	if caller := rbac.From(ctx); caller == nil || caller.CredentialID != sessionID {
		return problem.Forbidden("Identity.SessionEnded", "The session that asked for this link has ended. Sign in, and link the account again.")
	}
	return s.linkCaller(ctx, p, said)
}

func (s *Service) linkCaller(ctx context.Context, p *record, said attestation) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := lockUnchanged(ctx, p); err != nil {
			return err
		}
		user, err := s.Users.Get(ctx, rbac.From(ctx).UserID)
		if err != nil {
			return err
		}
		linked, err := link(ctx, p, said.Subject, user, admission.CeilingOf(ctx, user.ID))
		if err != nil {
			return err
		}
		if err := s.notifyLinked(ctx, p, user); err != nil {
			return err
		}
		return s.applyMappings(ctx, p, linked, user, said)
	})
}

func (s *Service) notifyLinked(ctx context.Context, p *record, user *users.User) error {
	return s.Outbox.Notify(ctx, user.Email, "A new way to sign in was added",
		"Your account "+user.UserName+" can now be signed in to through "+p.Name+".")
}

func (s *Service) showAccount(ctx context.Context, v *routes.Visit) error {
	on, err := s.where(ctx, func(p *record) bool { return p.Enabled })
	if err != nil {
		return err
	}
	mine, err := s.IdentitiesOf(ctx, rbac.From(ctx).UserID, paging.Query{Limit: paging.MaxLimit})
	if err != nil {
		return err
	}
	var rows []accountRow
	for _, p := range on {
		row := accountRow{Slug: p.Slug, Name: p.Name, TakesPassword: p.takesPassword()}
		if i := slices.IndexFunc(mine.Items, func(linked LinkedIdentity) bool { return linked.Issuer == p.Issuer }); i >= 0 {
			row.Identity = &mine.Items[i]
		}
		rows = append(rows, row)
	}
	for _, linked := range mine.Items {
		if !slices.ContainsFunc(on, func(p *record) bool { return p.Issuer == linked.Issuer }) {
			rows = append(rows, accountRow{Name: linked.Issuer, Identity: &linked})
		}
	}
	v.AllowFormRedirects()
	return v.Render("providers/account", rows)
}
