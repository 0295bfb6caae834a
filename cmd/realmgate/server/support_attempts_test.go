package server_test

import (
	"strings"
	"testing"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/testenv/dnstest"
	"realmgate/rbac/routes"
)

// ownDomains is the setting with which tenants may add domains, and no lookup leaves the machine.
func ownDomains(t *testing.T) string { return "DNS_RESOLVER=" + dnstest.New(t).Address }

// supportLink grants support access to a tenant, and returns the link of a new session.
func supportLink(tenant *servertest.Realm, operator *servertest.User) string {
	tenant.Admin.Post("/api/admin/support-access", object{"Hours": 1}).Expect(201)
	return operator.Post("/api/admin/realms/"+tenant.Slug+"/support-sessions", object{"Reason": "A question"}).Expect(201).String("Url")
}

// ofTenants reports whether a route works in every realm but the control plane.
func ofTenants(route routes.Route) bool {
	return strings.HasPrefix(route.Name, "domain.") || strings.HasPrefix(route.Name, "support.")
}

// supporting covers those routes, and the ones that need a tenant's consent.
func (w walk) supporting(route routes.Route) attempt {
	if !ofTenants(route) && route.Name != "realm.start_support" {
		return attempt{}
	}
	tenant := w.NewRealm(w.t)
	a := attempt{by: tenant.Admin.Client, in: tenant, fields: w.sample(route.Name)}
	switch route.Name {
	case "realm.start_support":
		supportLink(tenant, w.Admin)
		return attempt{by: w.Admin.Client, path: pathWith(route, tenant.Slug), fields: a.fields}
	case "support.revoke":
		supportLink(tenant, w.Admin)
	case "support.leave":
		a.by = tenant.Anonymous()
		a.page = a.by.Open(supportLink(tenant, w.Admin))
	case "domain.verify", "domain.delete":
		a.path = pathWith(route, a.by.Post("/api/admin/domains", w.sample("domain.create")).Expect(201).String("Name"))
	case "domain.make_primary":
		second := "second." + tenant.Host
		w.Admin.Patch("/api/admin/realms/"+tenant.Slug, object{"Domains": []string{tenant.Host, second}}).Expect(200)
		a.path = pathWith(route, second)
	}
	return a
}
