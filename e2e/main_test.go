// Package e2e tests the built binary from the outside.
package e2e

import (
	"testing"

	"realmgate/e2e/nodetest"
)

func TestMain(m *testing.M) { nodetest.Main(m) }
