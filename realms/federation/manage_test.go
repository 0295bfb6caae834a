package federation_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/realms/federation"
	"realmgate/realms/federation/upstream/upstreamtest"
	"realmgate/tenancy"
)

func down() script {
	handlers := map[string]http.HandlerFunc{}
	for _, path := range []string{upstreamtest.Discovery, upstreamtest.Token} {
		handlers[path] = upstreamtest.Answer(500, "provider internals")
	}
	return script{Handlers: handlers}
}

func TestProviderLifecycle(t *testing.T) {
	each(t, body{"Domains": []string{" @Partner.Example, bücher.example"}, "Scopes": []string{"email groups"}}, func(t *testing.T, f *fixture) {
		got := f.Admin.Get(partner).Expect(200)
		var p federation.Provider
		got.Decode(&p)
		assert.Equal(t, federation.ProviderSettings{
			Name: "Partner", Issuer: f.provider.URL, ClientID: upstreamtest.ClientID, Scopes: []string{"openid", "email", "groups"},
			Enabled: true, CreateUsers: true, Domains: []string{"partner.example", "xn--bcher-kva.example"}, RoleClaim: "roles",
			RoleMappings: []federation.RoleMapping{
				{Value: "admin", Role: "global:manager"}, {Value: "auditor", Role: "global:auditor"},
				{Value: "operator", Role: "global:application_manager"}, {Value: "owner", Role: "global:admin"},
			},
		}, p.ProviderSettings)
		assert.Equal(t, f.Issuer+"/providers/partner/callback", p.RedirectURI)
		assert.True(t, p.HasClientSecret)
		assert.Equal(t, "1", f.Admin.Get(providers+"?q=PART").String("TotalCount"))
		assert.Equal(t, "0", f.Admin.Get(providers+"?q=other").String("TotalCount"))

		var stored []string
		require.NoError(t, tenancy.DB(f.Context()).Raw("SELECT target_details FROM audit_events WHERE action = 'provider.create'").Scan(&stored).Error)
		assert.Contains(t, stored[0], "ClientSecret")
		var sealed [][]byte
		require.NoError(t, tenancy.DB(f.Context()).Table("providers").Pluck("sealed_secret", &sealed).Error)
		for _, seen := range []string{got.Body, f.Admin.Open("/admin/providers/partner").Expect(200).Body, f.Logs(), stored[0], string(sealed[0])} {
			assert.NotContains(t, seen, "s3cret")
		}

		other := f.NewRealm(t)
		other.Admin.Get(providers+"/"+p.ID).ExpectProblem(404, "Provider.NotFound")
		other.Anonymous().Get("/providers/partner/login").Expect(404)

		f.provider.Play(down())
		f.Admin.Patch(providers+"/"+p.ID, body{"Name": "Renamed", "Enabled": false}).Expect(200)
		f.Anonymous().Get("/providers/partner/login").Expect(404)
		f.Admin.Patch(partner, body{"Enabled": true}).ExpectProblem(400, "Upstream.Unreachable")
		f.Admin.Delete(partner).Expect(204)
		f.Admin.Get(partner).Expect(404)
		assert.Equal(t, p.ID, f.lastEvent("provider.delete").TargetID)
	})
}

func TestBadProvidersAreNotSaved(t *testing.T) {
	each(t, body{"Domains": []string{"partner.example"}}, func(t *testing.T, f *fixture) {
		second := upstreamtest.New(t)
		for _, c := range []struct {
			changes     body
			code, field string
		}{
			{body{"Name": " "}, "Request.Invalid", "Name"},
			{body{"Name": "认证"}, "Request.Invalid", "Slug"},
			{body{"Slug": "new"}, "Request.Invalid", "Slug"},
			{body{"Issuer": "login.example"}, "Request.Invalid", "Issuer"},
			{body{"Issuer": second.URL + "?tenant=1"}, "Request.Invalid", "Issuer"},
			{body{"Issuer": second.URL + "/elsewhere"}, "Upstream.BadMetadata", "Issuer"},
			{body{"ClientSecret": "wrong"}, "Upstream.ClientRejected", "ClientSecret"},
			{body{"Scopes": []string{`"`}}, "Request.Invalid", "Scopes"},
			{body{"Domains": []string{"*.example"}}, "Request.Invalid", "Domains"},
			{body{"RoleMappings": []body{{"Value": "x", "Role": "nobody"}}}, "Request.Invalid", "RoleMappings"},
			{body{"Slug": "Partner"}, "Provider.SlugTaken", "Slug"},
			{body{"Issuer": f.provider.URL}, "Provider.Duplicate", "ClientId"},
			{body{"Domains": []string{"PARTNER.example"}}, "Provider.DomainTaken", "Domains"},
			{body{"RequiredForAdmins": true}, "Provider.Unproven", "RequiredForAdmins"},
		} {
			in := input(second.URL, c.changes)
			if in["Name"] == "Partner" {
				in["Name"] = "Second"
			}
			refused := f.Admin.Post(providers, in)
			assert.Equal(t, []string{c.code, c.field}, []string{refused.String("code"), refused.String("errors.0.field")}, c.changes)
		}
		assert.Equal(t, "1", f.Admin.Get(providers).String("TotalCount"))

		asked := len(second.Seen(upstreamtest.Token))
		assert.Equal(t, "ClientSecret", f.Admin.Patch(partner, body{"Issuer": second.URL}).Expect(400).String("errors.0.field"))
		assert.Len(t, second.Seen(upstreamtest.Token), asked, "the stored secret must not reach another issuer")
		f.Admin.Patch(partner, body{"Slug": "other"}).Expect(400)

		pasted := f.Admin.Post(providers, input(second.URL+"/"+upstreamtest.Discovery, body{"Name": "Second ID"})).Expect(201)
		assert.Equal(t, []string{second.URL, "second-id"}, []string{pasted.String("Issuer"), pasted.String("Slug")})
		page := f.Admin.Get(providers + "?limit=1")
		assert.Equal(t, "second-id", f.Admin.Get(providers+"?limit=1&cursor="+page.String("NextCursor")).String("Items.0.Slug"))
	})
}

func TestManagingNeedsRightsAndARecentSignIn(t *testing.T) {
	each(t, body{"RolePreset": false}, func(t *testing.T, f *fixture) {
		auditor := f.NewUser("auditor", rbac.Auditor)
		auditor.Get(partner + "/health").Expect(200)
		auditor.Patch(partner, body{"Name": "Mine"}).ExpectProblem(403, "Auth.Forbidden")
		assert.Zero(t, auditor.Open("/admin/providers/partner").Expect(200).Find("main input:not([disabled], [readonly], [type=hidden])").Length())

		ctx := f.Context()
		narrow := rbac.WithPrincipal(ctx, &rbac.Principal{
			Access: rbac.Everything(ctx).Narrow([]rbac.Permission{rbac.ProviderWrite}), Credential: rbac.APIToken, UserID: auditor.ID,
		})
		escalates := func(in federation.ProviderInput) bool {
			_, err := f.Federation.Import(narrow, "partner", in)
			require.True(t, err == nil || problem.HasCode(err, "Auth.Escalation"), err)
			return err != nil
		}
		assert.False(t, escalates(federation.ProviderInput{Name: new("Renamed")}))
		assert.True(t, escalates(federation.ProviderInput{RolePreset: true}))
		assert.True(t, escalates(federation.ProviderInput{RequiredForAdmins: new(true)}))
		assert.True(t, problem.HasCode(f.Federation.Link(narrow, "partner", "boss", f.Admin.ID), "Auth.Escalation"))
		require.NoError(t, f.Federation.Link(ctx, "partner", "boss", f.Admin.ID))
		assert.True(t, escalates(federation.ProviderInput{ClientID: new("mine")}))

		f.Advance(11 * time.Minute)
		f.Admin.Patch(partner, body{"Name": "Late"}).ExpectProblem(403, "Auth.StepUpRequired")
		f.Admin.Delete(partner).ExpectProblem(403, "Auth.StepUpRequired")
		assert.Equal(t, "/admin/providers/new", f.Admin.Get("/admin/providers/new").Expect(303).Location().Query().Get("return_to"))
	})
}

func TestImportJoinsATransactionAndContactsNobody(t *testing.T) {
	each(t, nil, func(t *testing.T, f *fixture) {
		silent, undo := upstreamtest.New(t), errors.New("undo")
		in := federation.ProviderInput{Name: new("Old"), Issuer: &silent.URL, ClientID: new("id")}
		for _, outcome := range []error{undo, nil} {
			f.Admin.Get(providers + "/old").Expect(404)
			assert.Equal(t, outcome, tenancy.Tx(f.Context(), func(ctx context.Context) error {
				for range 2 {
					_, err := f.Federation.Import(ctx, "old", in)
					require.NoError(t, errors.Join(err, f.Federation.Link(ctx, "old", "subject", f.Admin.ID)))
				}
				return outcome
			}))
		}
		assert.Empty(t, silent.Seen(upstreamtest.Discovery))
		assert.Equal(t, "unknown", f.Admin.Get(providers+"/old/health").String("Status"))
		assert.Equal(t, "admin", f.Admin.Get(providers+"/old/identities?q=SUB").String("Items.0.UserName"))
	})
}

func TestHealth(t *testing.T) {
	each(t, nil, func(t *testing.T, f *fixture) {
		health := func() string {
			got := f.Admin.Get(partner + "/health").Expect(200)
			return fmt.Sprint(got.String("Status"), " ", got.String("Recent.0.Kind"), " ", got.String("Recent.0.Reason"))
		}
		assert.Equal(t, "healthy check ", health())

		f.provider.Play(down())
		for range 25 {
			outage := f.Anonymous().Get("/providers/partner/login")
			expectFailure(t, outage, 503, "Upstream.Unreachable")
			assert.NotEmpty(t, outage.Header.Get("Retry-After"))
		}
		assert.Equal(t, "failing sign-in Upstream.Unreachable", health())
		var rows int64
		require.NoError(t, tenancy.DB(f.Context()).Table("provider_contacts").Count(&rows).Error)
		assert.EqualValues(t, 20, rows)
		assert.Equal(t, "failing", f.Admin.Post(partner+"/check", nil).Expect(200).String("Status"))
		assert.Equal(t, "Upstream.Unreachable", f.lastEvent("provider.check").Reason)
		assert.Contains(t, f.Admin.Open("/admin/providers").Text(), "Failing")

		f.signIn(nil)
		browser := f.Anonymous()
		back := f.depart(browser, "")
		back.RawQuery = "code=guess&" + back.RawQuery
		expectFailure(t, browser.Get(back.String()), 401, "Upstream.CodeRejected")
		assert.Equal(t, "healthy sign-in ", health())
	})
}
