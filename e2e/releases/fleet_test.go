package releases

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/tenancy"
)

const (
	realmAPI        = "/api/admin/realms/" + slug
	fleetAPI        = "/api/admin/fleet/"
	blueprintSecret = "the-secret-that-the-blueprint-gives-its-client"
	blueprint       = `Roles: [{Name: provided, Description: "For the plan ${realm.metadata.plan}", Locked: true}]
Clients:
  - {ClientId: product, Name: Product, GrantTypes: [client_credentials], Locked: true, Secret: {Value: ` + blueprintSecret + `}}
Quotas: {Clients: 50}
`
)

// passing lists the registry's tables whose rows last only while some work does, or are made again when they are lost.
var passing = []string{
	"backup_purges", "backup_states", "provisions", "realm_traffic", "replaced_databases", "restored_archives", "templates", "tickets",
}

func (n *node) signInOperator() *servertest.Client {
	operator := n.client("localhost")
	operator.SignIn("operator", servertest.Password)
	return operator
}

// leaveFleet does the control plane's part, and returns what the operator read afterwards.
func (n *node) leaveFleet() map[string]json.RawMessage {
	t, system, operator := n.T, n.Realm(n.T, tenancy.SystemSlug).Context(), n.signInOperator()
	operator.Post(fleetAPI+"webhooks", object{"Url": n.Receiver, "IsActive": false}).Expect(http.StatusCreated)
	operator.Post(fleetAPI+"blueprints", object{"Name": "saas", "Manifest": blueprint}).Expect(http.StatusCreated)
	operator.Patch(realmAPI, object{"Blueprint": "saas", "Metadata": object{"plan": "pro"}, "Quotas": object{"Users": 500}}).
		Expect(http.StatusOK)
	operator.Patch(fleetAPI+"blueprints/saas", object{"Manifest": blueprint + "Groups: [{Name: Customers}]\n"}).Expect(http.StatusOK)
	rollout := operator.Post(fleetAPI+"rollouts", object{"Blueprint": "saas"}).Expect(http.StatusAccepted).String("Id")
	_, err := n.Blueprints.Await(system, rollout)
	require.NoError(t, err)
	require.NoError(t, n.Usage.Flush(t.Context()))
	require.NoError(t, n.Usage.Reconcile(n.Operator()))
	require.NoError(t, n.Lookup.Reconcile(n.Operator()))

	answers := map[string]json.RawMessage{}
	for _, path := range []string{
		fleetAPI + "webhooks", fleetAPI + "blueprints/saas", fleetAPI + "blueprints/saas/realms", fleetAPI + "rollouts/" + rollout,
		fleetAPI + "rollouts/" + rollout + "/realms", fleetAPI + "lookup?email=proved@example.com", realmAPI + "/drift",
	} {
		answers[path] = json.RawMessage(operator.Get(path).Expect(http.StatusOK).Body)
	}
	// The other fields of these say where and how the realm is stored today.
	for path, fields := range map[string]string{
		realmAPI: "Blueprint Metadata Quotas", realmAPI + "/usage?month=2020-02": "ActiveUsers Users SignIns Tokens Mails",
	} {
		whole, kept := operator.Get(path).Expect(http.StatusOK), object{}
		for field := range strings.FieldsSeq(fields) {
			kept[field] = whole.Value(field)
			require.NotEmpty(t, kept[field], field)
		}
		answers[path], err = json.Marshal(kept)
		require.NoError(t, err)
	}

	registry := n.Store.Registry(t.Context())
	tables, err := registry.Migrator().GetTables()
	require.NoError(t, err)
	for _, table := range tables {
		var count int64
		require.NoError(t, registry.Table(table).Count(&count).Error)
		require.True(t, count > 0 || slices.Contains(passing, table), "nothing leaves a row in the registry's table %s", table)
	}
	return answers
}

// expectFleet checks the control plane of a whole deployment.
func (n *node) expectFleet(f facts) {
	t, operator := n.T, n.signInOperator()
	require.Equal(t, slug+".localhost", operator.Get(realmAPI).Expect(http.StatusOK).String("PrimaryDomain"))
	require.Equal(t, true, operator.Get("/api/admin/audit/verify").Expect(http.StatusOK).Value("Intact"))
	expectAnswers(t, operator, f.Fleet)
}

// expectProvided checks what the blueprint put into the realm. Version 1.0 had none.
func (n *node) expectProvided(f facts) {
	if f.Fleet != nil {
		oauthtest.Existing(n.T, n.Browser(), "product", blueprintSecret).OwnToken().Expect(http.StatusOK)
		n.Admin(f.Keepsakes).Delete("/api/admin/roles/provided").ExpectProblem(http.StatusForbidden, "Object.Locked")
	}
}
