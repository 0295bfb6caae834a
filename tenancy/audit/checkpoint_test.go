package audit_test

import (
	"testing"

	"realmgate/internal/seal"
	"realmgate/tenancy"
)

func TestALateCheckpointOfAReplacedDatabaseIsIgnored(t *testing.T) {
	onEngines(t, func(t *testing.T, d *deployment) {
		first, err := d.store.Prepare(t.Context(), tenancy.Realm{Slug: "acme", Domains: []string{"acme.localhost"}})
		must(t, err)
		defer first.Close(t.Context())
		must(t, first.Activate(t.Context()))
		replaced := first.Enter(t.Context())
		fill(replaced, t, 5)

		second, err := d.store.PrepareToLoad(t.Context(), *first.Realm, seal.NewKey())
		must(t, err)
		defer second.Close(t.Context())
		restored := second.Enter(t.Context())
		fill(restored, t, 2)
		must(t, second.Replace(t.Context(), first.Realm))

		must(t, d.Checkpoint(replaced))
		if report := d.verify(restored, t); !report.Intact {
			t.Fatalf("the restored chain is reported as damaged: %+v", report)
		}
	})
}
