package browser

import (
	"os"
	"strings"
)

// InspectOnce is Inspect for a test that runs on each engine. A page looks the same
// on both, so it spares the run on PostgreSQL, unless that is the only one.
func (b *Tab) InspectOnce(name string) {
	b.t.Helper()
	if !strings.Contains(b.t.Name(), "/postgres") || os.Getenv("REALMGATE_TEST_ENGINE") != "" {
		b.Inspect(name)
	}
}
