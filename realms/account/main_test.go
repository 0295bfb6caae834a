package account_test

import (
	"testing"

	"realmgate/cmd/realmgate/server/servertest"
)

func TestMain(m *testing.M) { servertest.Main(m) }

type JSON = servertest.JSON

const me = "/api/account/me"
