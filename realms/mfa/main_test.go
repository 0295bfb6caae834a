package mfa_test

import (
	"testing"

	"realmgate/cmd/realmgate/server/servertest"
)

type JSON = servertest.JSON

func TestMain(m *testing.M) { servertest.Main(m) }
