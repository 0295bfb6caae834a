package console_test

import (
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv/browser"
)

func TestAnAdminSetsTheRealmUpInABrowser(t *testing.T) {
	r, b := servertest.Shared(t, dbpool.SQLite).NewRealm(t), browser.New(t)
	r.Anonymous().Post("/api/account/login", JSON{"UserName": "admin", "Password": "wrong"}).Expect(http.StatusUnauthorized)
	r.Advance(72 * time.Hour)
	b.Open(r.Issuer + "/admin")
	b.Fill("username", "admin")
	b.Fill("password", servertest.Password)
	b.Press("\r")
	b.WaitText("Finish setting up")
	b.Inspect("overview")

	logo := filepath.Join(t.TempDir(), "logo.png")
	require.NoError(t, os.WriteFile(logo, pngLogo(t), 0o600))
	b.Click("Add your logo or colour")
	b.Fill("DisplayName", "Bolt")
	b.Fill("Color", "#0d9488")
	b.Upload("Logo", logo)
	b.Click("Save look")
	b.WaitText("The settings are saved.")
	require.Equal(t, "64", b.Eval(`document.querySelector(".sidebar .logo").naturalWidth`))
	b.Inspect("settings")

	b.Click("Mail")
	b.Click("Send a test mail")
	require.Equal(t, "Bolt", r.Mail.Wait(t, r.Admin.Email).FromName)
	b.Inspect("mail")

	b.Click("Audit log")
	b.Inspect("audit")
	b.Fill("action", "settings.update")
	b.Click("Filter")
	b.Click("settings.update")
	b.WaitText("#0d9488")
	b.Inspect("audit-event")
	b.Open(r.Issuer + "/admin/audit/verify")
	b.WaitText("The log is intact")
	b.Inspect("audit-verify")
	b.Click("Retention")
	b.Fill("Days", "3")
	b.Click("Save")
	b.WaitText("Keep events for 7 to")
	b.Inspect("audit-retention")
}
