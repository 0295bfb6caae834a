package server_test

import (
	"net/http"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/realms/outbox"
)

// failedMail returns the ID of an invite that the mail server has refused.
func (w *world) failedMail() (id string) {
	name := servertest.Unique("refused")
	to := name + "@example.com"
	w.Mail.Refuse(to)
	w.Admin.Post("/api/admin/users", object{"UserName": name, "Email": to}).Expect(http.StatusCreated)
	ctx := w.Context()
	require.Eventually(w.t, func() bool {
		trouble, err := outbox.TroubleOf(ctx, to)
		if err == nil && len(trouble.Latest) > 0 {
			id = trouble.Latest[0].ID
		}
		return id != ""
	}, time.Minute, 10*time.Millisecond)
	return id
}
