package servertest

import (
	"log/slog"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server"
)

// SecondNode serves the same databases from a server that shares no memory with the first. See Client.Via.
func (d *Deployment) SecondNode(t testing.TB) (address string) {
	t.Helper()
	node, err := server.Open(t.Context(), server.Config{Deployment: d.Server.Deployment, Log: slog.New(slog.DiscardHandler)})
	require.NoError(t, err)
	t.Cleanup(node.Close)
	listener := httptest.NewServer(node.Router)
	t.Cleanup(listener.Close)
	return listener.Listener.Addr().String()
}
