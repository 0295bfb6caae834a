package console_test

import (
	"encoding/csv"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const auditAPI = "/api/admin/audit"

func events(t *testing.T, user *servertest.User, query string) []audit.Event {
	t.Helper()
	var list paging.List[audit.Event]
	user.Get(auditAPI + "?" + query).Expect(http.StatusOK).Decode(&list)
	return list.Items
}

func TestEventsTellWhoDidWhat(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		auditor, viewer := r.NewUser("auditor", rbac.Auditor), r.NewUser("viewer", rbac.Viewer)
		admin := r.Admin.WithIP("198.51.100.7").WithHeader("User-Agent", `=HYPERLINK("x")`)
		changed := admin.Patch(settingsAPI, JSON{"DisplayName": "Bolt"}).Expect(http.StatusOK)
		admin.Patch(settingsAPI, JSON{"Color": "red"}).Expect(http.StatusBadRequest)
		for _, path := range []string{"", "/1", "/export", "/verify", "/retention"} {
			viewer.Get(auditAPI + path).Expect(http.StatusForbidden)
		}

		found := events(t, auditor, "action=settings&actor=admin")
		require.Len(t, found, 2)
		rejected, e := found[0], found[1]
		require.Equal(t, audit.Failure, rejected.Outcome)
		require.Equal(t, "Color", rejected.Validation[0].Name)
		require.Equal(t, []audit.Change{{Field: "DisplayName", Before: []byte(`"Acme"`), After: []byte(`"Bolt"`)}}, e.Changes)
		require.Equal(t,
			[]string{r.Slug, r.Admin.ID, r.Issuer, "pwd", "198.51.100.7", changed.Header.Get("X-Request-Id")},
			[]string{e.Realm, e.Actor.Subject, e.Actor.Issuer, e.Actor.AMR[0], e.ClientIP, e.RequestID})
		require.NotEmpty(t, e.Actor.SessionID)
		require.NotEmpty(t, e.Actor.ACR)
		require.Len(t, events(t, auditor, "outcome=denied&actor="+viewer.ID), 5)

		day, at := e.OccurredAt.Format(time.DateOnly), e.OccurredAt.Format(time.RFC3339Nano)
		require.Len(t, events(t, auditor, "request_id="+e.RequestID+"&from="+day+"&to="+day), 1)
		require.Empty(t, events(t, auditor, "action=settings&to="+at))
		require.Len(t, events(t, auditor, "action=settings&to=9999-12-31&from="+at), 2)
		auditor.Get(auditAPI + "?from=yesterday").Expect(http.StatusBadRequest)
		auditor.Get(auditAPI + "/99999").Expect(http.StatusNotFound)
		require.Empty(t, events(t, r.NewRealm(t).Admin, "action=settings"))

		page := auditor.Open("/admin/audit?action=settings")
		require.Equal(t, 2, page.Find("tbody tr").Length())
		rows, err := csv.NewReader(strings.NewReader(auditor.Get(page.Find("a[href*='format=csv']").AttrOr("href", "")).Expect(http.StatusOK).Body)).ReadAll()
		require.NoError(t, err)
		require.Len(t, rows, 3)
		require.Contains(t, rows[1], `'=HYPERLINK("x")`)
		require.Equal(t, 2, strings.Count(auditor.Get(auditAPI+"/export?action=settings").Expect(http.StatusOK).Body, "\n"))
		auditor.Get(auditAPI + "/export?format=xml").Expect(http.StatusBadRequest)
		auditor.Get(auditAPI + "/export?outcome=failed").Expect(http.StatusBadRequest)
		require.Len(t, r.Events("audit.export"), 3, "two exports and a denial")
	})
}

func TestVerifyAndRetention(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		r.NewUser("auditor", rbac.Auditor).Patch(auditAPI+"/retention", JSON{"Days": 7}).Expect(http.StatusForbidden)
		r.Admin.Patch(auditAPI+"/retention", JSON{"Days": 1}).Expect(http.StatusBadRequest)
		r.Admin.Open("/admin/audit/retention").Submit("Save", url.Values{"Days": {"7"}}).Expect(http.StatusOK)
		recorded := len(r.Events(""))
		r.Advance(9 * 24 * time.Hour)
		r.RunJobs()
		r.Admin.SignIn("admin", servertest.Password)
		var report audit.Report
		r.Admin.Get(auditAPI + "/verify").Expect(http.StatusOK).Decode(&report)
		require.True(t, report.Intact)
		require.EqualValues(t, recorded, report.Pruned)
		require.Contains(t, r.Admin.Open("/admin/audit/verify").Text(), "The log is intact")

		require.NoError(t, tenancy.DB(r.Context()).Exec("UPDATE audit_events SET actor_details = 'erased:forged' WHERE action = 'security.login'").Error)
		require.Equal(t, "altered", r.Admin.Post(auditAPI+"/verify", nil).Expect(http.StatusOK).String("Faults.0.Kind"))
		require.Contains(t, r.Admin.Open("/admin/audit/verify").Text(), "were edited")
	})
}
