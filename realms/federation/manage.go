package federation

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/federation/upstream"
	"realmgate/realms/internal/connlog"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// Create adds a provider, once it has answered as it should.
func (s *Service) Create(ctx context.Context, in ProviderInput) (Provider, error) {
	return s.save(ctx, nil, in, true)
}

// Update changes a provider. It is contacted only if the connection changes or
// it is turned on, so one that is down can still be managed.
func (s *Service) Update(ctx context.Context, ref string, in ProviderInput) (Provider, error) {
	before, err := s.find(ctx, ref)
	if err != nil {
		return Provider{}, err
	}
	return s.save(ctx, before, in, true)
}

// Import creates or updates the provider with this slug without contacting it, so
// it can join a transaction. The provider's health is unknown until its first use.
func (s *Service) Import(ctx context.Context, slug string, in ProviderInput) (Provider, error) {
	before, err := s.find(ctx, slug)
	if errors.Is(err, ErrNotFound) {
		in.Slug = &slug
	} else if err != nil {
		return Provider{}, err
	}
	return s.save(ctx, before, in, false)
}

func (s *Service) save(ctx context.Context, before *record, in ProviderInput, verify bool) (Provider, error) {
	p, verified, err := s.prepare(ctx, before, in, verify)
	if err != nil {
		return Provider{}, err
	}
	err = s.commit(ctx, before, p, verified)
	return p.view(ctx), err
}

// prepare returns the provider as it is to be stored. With verify it may contact it, so call it outside a transaction then.
func (s *Service) prepare(ctx context.Context, before *record, in ProviderInput, verify bool) (p *record, verified bool, err error) {
	if err := mayManage(ctx); err != nil {
		return nil, false, err
	}
	if in.LDAP != nil && in.LDAP.BindPassword != nil {
		in.ClientSecret = in.LDAP.BindPassword
	}
	if p, err = s.apply(ctx, before, in); err != nil {
		return nil, false, err
	}
	verify = verify && (before == nil || !p.sameConnection(before) || in.ClientSecret != nil || (p.Enabled && !before.Enabled))
	if verify {
		if err := s.verify(ctx, p); err != nil {
			return nil, false, err
		}
	}
	if p.Issuer == "" {
		return nil, false, invalid("Issuer", "The provider is not contacted now, so give its entity ID as Issuer.")
	}
	return p, verify, nil
}

func (s *Service) commit(ctx context.Context, before, p *record, verified bool) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := s.store(ctx, before, p); err != nil {
			return err
		}
		if err := scheduleSync(ctx, p); err != nil || !verified {
			return err
		}
		return noteContact(ctx, p, CheckContact, nil)
	})
}

func mayManage(ctx context.Context) error {
	return cmp.Or(rbac.Require(ctx, rbac.ProviderWrite), rbac.RequireRecentSignIn(ctx))
}

// verify blames the input, since here a provider that fails is the caller's to fix.
func (s *Service) verify(ctx context.Context, p *record) error {
	issuer, err := s.probe(ctx, p)
	if connector.ReasonOf(err) == upstream.ClientRejected {
		if retried, works := s.retryWithSecretInBody(ctx, p); works {
			issuer, err = retried, nil
		}
	}
	if err == nil {
		p.Issuer = issuer
		return nil
	}
	reason, field := connector.ReasonOf(err), s.protocols()[p.Kind].addressField()
	if reason == "" {
		return err
	}
	switch reason {
	case upstream.ClientRejected:
		field = "ClientSecret"
	case connector.BindRejected:
		field = "Ldap.BindPassword"
	case connector.BadSearch:
		field = "Ldap.BaseDn"
	}
	return problem.Invalid(string(reason), "%s Nothing was saved.", connector.Detail(reason)).On(field)
}

func (s *Service) probe(ctx context.Context, p *record) (issuer string, err error) {
	opened, err := s.open(ctx, p)
	if err != nil {
		return "", err
	}
	issuer, err = opened.Check(ctx)
	return cmp.Or(issuer, p.Issuer), err
}

func (s *Service) store(ctx context.Context, before, p *record) error {
	entry, old := audit.Entry{Action: "provider.create", Target: p.target()}, &record{}
	p.stampAfter(ctx, cmp.Or(before, old))
	var err error
	if before == nil {
		p.CreatedAt, entry.Changes, err = p.UpdatedAt, audit.Diff(nil, p.audited()), tenancy.Lock(ctx)
	} else {
		old, entry.Action = before, "provider.update"
		entry.Changes, err = audit.Diff(before.audited(), p.audited()), lockUnchanged(ctx, before)
	}
	if err != nil {
		return err
	}
	if !bytes.Equal(old.SealedSecret, p.SealedSecret) {
		entry.Changes = append(entry.Changes, audit.SecretChanged("ClientSecret"))
	}
	for _, check := range []func(ctx context.Context, old, p *record) error{s.checkAuthority, s.checkOthers, checkRequirement,
		s.checkEnforcement, checkUpgraded} {
		if err := check(ctx, old, p); err != nil {
			return err
		}
	}
	if before == nil {
		err = write(ctx, p, true)
	} else {
		err = s.replace(ctx, before, p)
	}
	if err != nil {
		return err
	}
	return audit.Record(ctx, entry)
}

// replace refuses to take the last admin's role or way in. Requiring the provider
// comes first and is not held to that: it is meant to shut other ways, and
// checkRequirement guards it.
func (s *Service) replace(ctx context.Context, old, p *record) error {
	if p.RequiredForAdmins {
		if err := tenancy.DB(ctx).Model(&record{ID: p.ID}).UpdateColumn("required_for_admins", true).Error; err != nil {
			return err
		}
	}
	if !p.sameConnection(old) {
		if err := tenancy.DB(ctx).Exec("UPDATE providers SET proven_at = NULL WHERE id = ?", p.ID).Error; err != nil {
			return err
		}
	}
	return s.withdraw(ctx, old, p, func(ctx context.Context) error { return write(ctx, p, false) })
}

// Delete removes a provider, with its sessions and the roles and groups that it gave. The
// accounts and their identities stay, and work again with a provider of the same issuer.
func (s *Service) Delete(ctx context.Context, ref string) error {
	p, err := s.find(ctx, ref)
	if err := cmp.Or(mayManage(ctx), err); err != nil {
		return err
	}
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := lockUnchanged(ctx, p); err != nil {
			return err
		}
		if err := s.checkAuthority(ctx, p, &record{}); err != nil {
			return err
		}
		err := s.withdraw(ctx, p, &record{}, func(ctx context.Context) error {
			tenancy.Changed(ctx)
			return cmp.Or(tenancy.DB(ctx).Delete(&record{ID: p.ID}).Error, connlog.Drop(ctx, p.ID))
		})
		if err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: "provider.delete", Target: p.target(), Changes: audit.Diff(p.audited(), nil)})
	})
}

// checkAuthority keeps the right to manage providers from giving any other. Who
// picks the client for an issuer can sign in as the accounts that are linked to
// it, who picks the admins' provider decides about every admin, and who enforces one
// decides about everybody in its domains. A directory is sent the passwords that
// people type, admins' included. Linking by email opens ordinary accounts.
func (s *Service) checkAuthority(ctx context.Context, old, p *record) error {
	var linked []string
	if p.Issuer != "" && (!p.sameConnection(old) || (p.Enabled && !old.Enabled)) {
		if err := tenancy.DB(ctx).Model(&identity{}).Where("issuer = ?", p.Issuer).Limit(1).Pluck("id", &linked).Error; err != nil {
			return err
		}
	}
	if len(linked) > 0 || old.RequiredForAdmins || p.RequiredForAdmins || old.Enforced || p.Enforced || p.takesPassword() {
		return rbac.RequireHeld(ctx, rbac.Everything(ctx).Permissions())
	}
	if p.LinkByEmail {
		if err := rbac.RequireHeld(ctx, []rbac.Permission{rbac.UserWrite}); err != nil {
			return err
		}
	}
	policy, err := s.RBAC.Policy(ctx)
	if err != nil {
		return err
	}
	before, after := old.mappable(), p.mappable()
	return rbac.CheckGrantable(ctx, policy.Access(slices.Concat(before.RoleIDs, after.RoleIDs),
		slices.Concat(before.GroupIDs, after.GroupIDs)))
}

func (s *Service) checkOthers(ctx context.Context, old, p *record) error {
	others, err := s.load(ctx)
	if err != nil {
		return err
	}
	if old.ID == "" && len(others) >= maxProviders {
		return problem.Conflict("Provider.TooMany", "A realm can have at most %d providers. Delete one first.", maxProviders)
	}
	for _, other := range others {
		shared := slices.IndexFunc(p.Domains, func(domain string) bool { return slices.Contains(other.Domains, domain) })
		switch {
		case other.ID == p.ID:
		case other.Slug == p.Slug || other.ID == p.Slug:
			return problem.Conflict("Provider.SlugTaken", "%s already has the slug %s. Choose another.", other.Name, p.Slug).On("Slug")
		case other.Issuer == p.Issuer && (other.Kind != KindOIDC || p.Kind != KindOIDC):
			// Only OpenID Connect proves its issuer, so another kind could speak for the other's people.
			return problem.Conflict("Provider.Duplicate", "%s already has the issuer %s.", other.Name, p.Issuer).On("Issuer")
		case other.sameClient(p):
			return problem.Conflict("Provider.Duplicate", "%s already uses this issuer and client ID.", other.Name).On("ClientId")
		case shared >= 0:
			return problem.Conflict("Provider.DomainTaken", "%s already leads to %s. Remove it there first.", p.Domains[shared], other.Name).On("Domains")
		case other.RequiredForAdmins && p.RequiredForAdmins:
			return problem.Conflict("Provider.AlreadyRequired", "Admins must already sign in through %s. Lift that first.", other.Name).On("RequiredForAdmins")
		}
	}
	return nil
}

// withdraw stores a change, and takes back what the provider gave and, as it is now, would not.
func (s *Service) withdraw(ctx context.Context, old, p *record, store func(context.Context) error) error {
	var kept rbac.Links
	if !p.Enabled || !p.sameClient(old) {
		if err := s.endSignIns(ctx, admission.Change{Event: admission.ProviderOff, ProviderID: old.ID}); err != nil {
			return err
		}
	} else {
		kept = p.mappable()
	}
	if p.RoleClaim != old.RoleClaim {
		kept.RoleIDs = nil
	}
	if p.GroupClaim != old.GroupClaim {
		kept.GroupIDs = nil
	}
	return s.RBAC.KeepAdmin(ctx, func(ctx context.Context, _ *rbac.Policy) error {
		if err := store(ctx); err != nil {
			return err
		}
		return rbac.WithdrawMapped(ctx, old.source(), kept)
	})
}

// endSignIns has admission end what came of a provider, and tells a program that still sets RevokeTokens.
func (s *Service) endSignIns(ctx context.Context, change admission.Change) error {
	if err := s.Login.Admission.Apply(ctx, change); err != nil || s.RevokeTokens == nil {
		return err
	}
	return s.RevokeTokens(ctx, change.ProviderID, change.UserID)
}
