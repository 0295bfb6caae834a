package fleet_test

import (
	"testing"

	"realmgate/cmd/realmgate/server/servertest"
)

func TestMain(m *testing.M) { servertest.Main(m) }
