// Package keycloak brings a Keycloak realm export into a realm: roles, groups,
// clients, SAML apps, providers, and users with their IDs, password hashes and TOTP seeds.
//
// It only adds. What the realm already has stays as it is, so an import can be
// repeated. Whatever does not arrive as it was gets a note in the report.
package keycloak

import (
	"context"
	"fmt"
	"net/http"

	"realmgate/internal/password"
	"realmgate/internal/problem"
	"realmgate/oauth/clients"
	"realmgate/oauth/keycloak/export"
	"realmgate/oauth/saml"
	"realmgate/rbac"
	"realmgate/realms/federation"
	"realmgate/realms/imports"
	"realmgate/realms/mfa"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

// Service imports through the services that own what it creates.
type Service struct {
	RBAC      *rbac.Service
	Users     *users.Service
	Factors   *mfa.Service
	Clients   *clients.Service
	Providers *federation.Service
	Hasher    *password.Hasher
	Founder   *imports.Founder
	// SAML may be nil, and then SAML clients are left out.
	SAML *saml.Service
}

// run is one import under way.
type run struct {
	*Service
	in     imports.Input
	source *export.Export
	realm  *export.Realm
	report *imports.Report

	prepared
	roles  map[roleRef]*role
	groups map[string]*group
	// roleScopes are the roles that are mapped to each client and client scope.
	roleScopes map[scopeOwner][]roleRef
	// providers has the slug of each alias whose identities can be linked.
	providers map[string]string
	linkers   map[string]*federation.Linker
	// subjects are the sub claims of clients, which no user may have as an ID.
	subjects map[string]bool
}

// Fill imports into the current realm. From names the Keycloak realm, and may be
// empty if the files hold one, or one with this realm's slug.
func (s *Service) Fill(ctx context.Context, in imports.Input, from string) (*imports.Report, error) {
	if err := rbac.Require(ctx, rbac.UserWrite); err != nil {
		return nil, err
	}
	source, err := export.Open(in.Files, from, tenancy.Current(ctx).Slug)
	if err != nil {
		return nil, err
	}
	return s.fill(ctx, in, source)
}

// Create makes a realm from an export, in the control plane's context.
func (s *Service) Create(ctx context.Context, in imports.Input, from string, realm imports.NewRealm) (*imports.RealmReport, error) {
	source, err := export.Open(in.Files, from, realm.Slug)
	if err != nil {
		return nil, err
	}
	return s.Founder.Found(ctx, realm, label(source.Realm.DisplayName, 100), in, func(ctx context.Context, in imports.Input) (*imports.Report, error) {
		return s.fill(ctx, in, source)
	})
}

func (s *Service) fill(ctx context.Context, in imports.Input, source *export.Export) (*imports.Report, error) {
	r := &run{Service: s, in: in, source: source, realm: &source.Realm, roleScopes: roleScopes(&source.Realm), linkers: map[string]*federation.Linker{}}
	if err := r.prepare(ctx); err != nil {
		return nil, err
	}
	return imports.Run(ctx, "keycloak.import", in, func(ctx context.Context, report *imports.Report) error {
		r.report = report
		for _, step := range []func(context.Context) error{
			r.importRolesAndGroups, r.importClients, r.importSAMLClients, r.importProviders, r.importUsers,
		} {
			if err := step(ctx); err != nil {
				return err
			}
		}
		r.noteRealm()
		r.noteKeys()
		return nil
	})
}

// refused notes an item that our rules don't allow, and returns any other error.
// A missing permission ends the import: the item is fine, and another admin can bring it.
func (r *run) refused(kind, name string, err error) error {
	refusal := problem.From(err)
	if err == nil || !imports.Fixable(err) || refusal.Status == http.StatusForbidden {
		return err
	}
	r.report.Note(imports.LeftOut, kind, name, refusal.Detail, fmt.Sprintf("Correct the export and import it again, or add the %s by hand.", kind))
	return nil
}

// try runs a write that may be refused halfway, and reports whether it was made.
func (r *run) try(ctx context.Context, kind, name string, write func() error) (made bool, err error) {
	failure, err := tenancy.Attempt(ctx, write)
	if err != nil || failure == nil {
		return err == nil, err
	}
	return false, r.refused(kind, name, failure)
}

// kept counts something that the realm already has.
func (r *run) kept(kind, name string, differs bool) {
	r.report.Add(imports.Keep, kind, name)
	if differs {
		r.report.Note(imports.LeftOut, kind, name, "It is already here, differs from the export, and stays as it is.", "Change it by hand, or delete it and import again.")
	}
}
