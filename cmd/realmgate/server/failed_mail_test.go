package server_test

import (
	"net/http"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/internal/testenv/smtptest"
	"realmgate/realms/outbox"
)

// failedMail returns the ID of an invite that the mail server has refused.
func (w *world) failedMail() (id string) {
	w.Mail.Set(smtptest.RefusePermanently)
	defer w.Mail.Set(smtptest.Accept)
	to := w.Admin.Post("/api/admin/users", w.sample("user.create")).Expect(http.StatusCreated).String("Email")
	ctx := w.Context()
	require.Eventually(w.t, func() bool {
		trouble, err := outbox.TroubleOf(ctx, to)
		if err == nil && trouble.Count > 0 {
			id = trouble.Latest[0].ID
		}
		return id != ""
	}, time.Minute, 10*time.Millisecond)
	return id
}
