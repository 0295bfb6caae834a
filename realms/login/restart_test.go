package login_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
)

func TestASignInThatRanOutIsNotShownInGreen(t *testing.T) {
	page := servertest.Shared(t, dbpool.SQLite).System(t).Anonymous().Open("/login/second-factor?return_to=/account").Expect(200)
	require.Contains(t, page.Find(".alert.warning").Text(), "That took too long")
	require.Zero(t, page.Find(".alert.success").Length())
	require.Equal(t, "/account", page.Find("[name=return_to]").AttrOr("value", ""))
}
