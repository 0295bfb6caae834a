package apps_test

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
)

// Browsers apply the form-action of the sign-in page to every redirect that follows its form.
func TestSigningInMayLeadOnToAnApp(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		r.AddUser("sam")
		frame := "/apps/" + approved(r, "invoices", nil)
		require.Contains(t, r.Anonymous().Open(frame).Header.Get("Content-Security-Policy"), "form-action 'self'")

		signIn := r.Anonymous().Open(frame + "/open").Expect(http.StatusOK)
		require.NotContains(t, signIn.Header.Get("Content-Security-Policy"), "form-action")
		sent := signIn.Submit("Sign in", url.Values{"username": {"sam"}, "password": {servertest.Password}})
		require.Equal(t, "invoices.example.com", sent.Location().Host)
	})
}
