package realms

import (
	"slices"

	"realmgate/internal/hostname"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/tenancy"
)

const maxDomains = 100

// SetDomains replaces a realm's domains and keeps its primary valid. The first
// public domain that is added takes over from a local primary.
func SetDomains(realm *tenancy.Realm, typed []string) error {
	typed = text.CleanList(typed)
	switch {
	case len(typed) == 0:
		return problem.Invalid("Realm.LastDomain", "A realm needs at least one domain. Add another before you remove this one.").On("Domains")
	case len(typed) > maxDomains:
		return problem.Invalid("Realm.DomainInvalid", "A realm can have at most %d domains.", maxDomains).On("Domains")
	}
	var domains []string
	for _, domain := range typed {
		name, err := normalize("Domains", domain)
		if err != nil {
			return err
		}
		if !slices.Contains(domains, name) {
			domains = append(domains, name)
		}
	}
	public := func(name string) bool { return !hostname.IsLocal(name) }
	if !slices.Contains(domains, realm.PrimaryDomain) {
		realm.PrimaryDomain = domains[max(slices.IndexFunc(domains, public), 0)]
	} else if added := slices.IndexFunc(domains, func(name string) bool {
		return public(name) && !slices.Contains(realm.Domains, name)
	}); added >= 0 && !public(realm.PrimaryDomain) {
		realm.PrimaryDomain = domains[added]
	}
	realm.Domains = domains
	return nil
}

func setPrimary(realm *tenancy.Realm, typed string) (err error) {
	realm.PrimaryDomain, err = ownDomain(realm, "PrimaryDomain", typed)
	return err
}

func ownDomain(realm *tenancy.Realm, field, typed string) (string, error) {
	name, err := normalize(field, typed)
	if err == nil && !slices.Contains(realm.Domains, name) {
		err = problem.Invalid("Realm.DomainUnknown", "%s is not one of the domains of %s.", name, realm.Slug).On(field)
	}
	return name, err
}

func normalize(field, typed string) (string, error) {
	name, err := hostname.Normalize(typed)
	if err != nil {
		return "", problem.Invalid("Realm.DomainInvalid", "%q is not a domain: %v.", text.Clip(typed, 100), err).On(field)
	}
	return name, nil
}
