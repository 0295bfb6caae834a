// Package lookup answers which realms an address belongs to, from the registry alone.
//
// A realm records the addresses that their owners have proved (proof.go), and a job
// keeps a keyed hash of each in the registry (index.go). The key is the system realm's,
// so the hashes outlast a rotation of the master key, and the registry alone allows no guessing.
package lookup

import (
	"cmp"
	"context"
	"encoding/base64"
	"strings"
	"time"

	"realmgate/internal/hostname"
	"realmgate/internal/paging"
	"realmgate/internal/seal"
	"realmgate/internal/secret"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// Workspace is a realm in which an address has an account.
type Workspace struct {
	Slug   string
	Issuer string `doc:"That of the realm's primary domain."`
}

// Service keeps and searches the hashes.
type Service struct {
	store *tenancy.Store
	// emailDomains lists those that the context's realm has proved to be its own.
	emailDomains func(context.Context) ([]string, error)
}

// New returns a Service.
func New(store *tenancy.Store, emailDomains func(context.Context) ([]string, error)) *Service {
	return &Service{store: store, emailDomains: emailDomains}
}

// Attach has the index follow the store's realms.
func (s *Service) Attach() {
	tenancy.Subscribe(s.store, noteProof)
	tenancy.Subscribe(s.store, noteHandover)
	audit.OnRecord(s.store, s.notice)
	s.store.Handle(indexJob, s.indexPending)
	s.store.OnSweep(func(ctx context.Context) (time.Time, error) { return time.Time{}, s.Reconcile(ctx) })
}

// digestOf is what a realm stores of an address. Unlike an account's key it does not fold the
// domain: straße.example and strasse.example can have different owners.
func digestOf(email string) string {
	local, domain := splitAddress(email)
	return secret.Hash(text.Fold(local) + "@" + domain)
}

// splitAddress gives the domain as the DNS has it, or as it is typed if it is no host's name.
func splitAddress(email string) (local, domain string) {
	at := strings.LastIndexByte(email, '@')
	domain, _ = hostname.Normalize(email[at+1:])
	return email[:max(at, 0)], cmp.Or(domain, email[at+1:])
}

// hashOf is what the registry stores of it.
func hashOf(systemKey seal.Key, digest string) string {
	return base64.RawURLEncoding.EncodeToString(systemKey.MAC("address-lookup", []byte(digest)))
}

// Find returns the active realms in which an active account has proved an address.
func (s *Service) Find(inSystem context.Context, email string, q paging.Query) (list paging.List[Workspace], err error) {
	if err := rbac.Require(inSystem, rbac.LookupRead); err != nil {
		return list, err
	}
	if err := text.Email("email", &email); err != nil {
		return list, err
	}
	key, err := tenancy.Key(inSystem)
	if err != nil {
		return list, err
	}
	query := s.store.Registry(inSystem).
		Where("active AND id IN (SELECT realm_id FROM address_hashes WHERE hash = ?)", hashOf(key, digestOf(email)))
	var found []tenancy.Realm
	if err := paging.Containing(query, q.Q, "slug").Select("slug", "primary_domain").Order("slug").Find(&found).Error; err != nil {
		return list, err
	}
	page, err := paging.Slice(found, q, func(r tenancy.Realm) string { return r.Slug })
	return paging.Map(page, func(r tenancy.Realm) Workspace {
		return Workspace{Slug: r.Slug, Issuer: s.store.Settings.Public.Origin(r.PrimaryDomain)}
	}), err
}

type question struct {
	Email string `query:"email" required:"true" doc:"In any letter case."`
	paging.Query
}

// Mount adds the control plane's route and page.
func (s *Service) Mount(r *routes.Router) {
	r = r.ControlPlane()
	const path, name = "/admin/fleet/lookup", "lookup.find"
	read := routes.Needs(rbac.LookupRead)
	routes.API(r, routes.Get("/api"+path, name, read).Doc("List the realms in which the owner of an address has proved it"),
		func(ctx context.Context, in *question) (paging.List[Workspace], error) {
			return s.Find(ctx, in.Email, in.Query)
		})
	r.Page(routes.Get(path, name, read).InNav(routes.ControlPlane, 5, "Lookup", "search"), s.show)
}

type answerPage struct {
	Email    string
	List     paging.List[Workspace]
	Answered bool
	// CanOpen is set for a viewer who may open a realm's page.
	CanOpen bool
}

func (s *Service) show(ctx context.Context, v *routes.Visit) (err error) {
	page := answerPage{Email: text.Clean(v.Query("email")), CanOpen: rbac.Can(ctx, rbac.RealmRead)}
	if page.Email != "" {
		if page.List, err = s.Find(ctx, page.Email, v.Paging()); err != nil {
			return v.RenderFailure(err, "lookup/find", page)
		}
		page.Answered = true
	}
	return v.Render("lookup/find", page)
}
