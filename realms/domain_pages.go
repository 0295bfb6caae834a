package realms

import (
	"context"
	"net/url"
	"slices"
	"strings"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/tenancy"
)

// domainLoss is what a change takes from the operators who use the system realm's domains.
type domainLoss struct {
	Patch
	Removed []string
	// InUse is the domain that the page was opened on, if it goes.
	InUse string
	// Origin is where the console will be.
	Origin string
}

// Confirmation is what the form posts back, so that it confirms this loss and no other.
func (l domainLoss) Confirmation() string { return strings.Join(l.Removed, " ") }

// postDomains leaves the primary to the usual rule unless another was chosen.
func (s *Service) postDomains(ctx context.Context, v *routes.Visit) error {
	realm, err := s.Get(ctx, v.Param("slug"))
	if err != nil {
		return err
	}
	patch := Patch{Domains: new(v.List("Domains"))}
	if chosen := v.Field("PrimaryDomain"); chosen != realm.PrimaryDomain && slices.Contains(realm.Domains, chosen) {
		patch.PrimaryDomain = &chosen
	}
	loss, err := s.lossOf(ctx, realm, patch)
	if err != nil {
		return err
	}
	if len(loss.Removed) > 0 && v.Field("Removes") != loss.Confirmation() {
		if err := rbac.RequireRecentSignIn(ctx); err != nil {
			return err
		}
		v.AllowFormRedirects()
		question := problem.Conflict("Realm.NotConfirmed", "Nothing is saved yet. This change can lock operators out, so confirm it first.")
		return v.RenderFailure(question, "realms/confirm_domains", loss)
	}
	if _, err := s.Update(ctx, realm.Slug, patch); err != nil {
		return err
	}
	if loss.InUse != "" {
		return v.Redirect(loss.Origin+"/admin/realms/"+realm.Slug, "")
	}
	return v.Redirect("/admin/realms/"+realm.Slug, "The domains are saved.")
}

// lossOf finds a loss only in the system realm, and only if the domain in use or the primary one goes.
func (s *Service) lossOf(ctx context.Context, realm Realm, patch Patch) (domainLoss, error) {
	if !realm.IsControlPlane {
		return domainLoss{}, nil
	}
	after := tenancy.Realm{Slug: realm.Slug, Domains: realm.Domains, PrimaryDomain: realm.PrimaryDomain}
	err := SetDomains(&after, *patch.Domains)
	if err == nil && patch.PrimaryDomain != nil {
		err = setPrimary(&after, *patch.PrimaryDomain)
	}
	if err != nil {
		return domainLoss{}, err
	}
	here, err := url.Parse(tenancy.Issuer(ctx))
	if err != nil {
		return domainLoss{}, err
	}
	loss := domainLoss{Patch: patch, Origin: s.store.Settings.Public.Origin(after.PrimaryDomain)}
	loss.Removed = slices.DeleteFunc(slices.Clone(realm.Domains), func(domain string) bool { return slices.Contains(after.Domains, domain) })
	if slices.Contains(loss.Removed, here.Hostname()) {
		loss.InUse = here.Hostname()
	} else if !slices.Contains(loss.Removed, realm.PrimaryDomain) {
		return domainLoss{}, nil
	}
	return loss, nil
}
