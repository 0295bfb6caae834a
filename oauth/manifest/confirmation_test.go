package manifest_test

import (
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
)

const onlySales = "Version: 1\nGroups: [{Name: sales}]\n"

func TestAConfirmationAppliesWhatItsPreviewShowed(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		preview := r.Admin.Upload("/admin/import/manifest", url.Values{"csrf_token": {r.Admin.CSRF}, "Prune": {"true"}}, onlySales).Expect(200)
		payroll := "/api/admin/groups/" + r.Admin.Post("/api/admin/groups", servertest.JSON{"Name": "payroll"}).Expect(201).String("Id")

		again := preview.Submit("Confirm", nil).Expect(409)
		require.Regexp(t, `The realm changed after your preview.*payroll group Deleted`, again.Text())
		r.Admin.Get(payroll).Expect(200)

		r.Admin.Post("/api/admin/roles", servertest.JSON{"Name": "unrelated"}).Expect(201)
		for range 2 {
			require.Contains(t, again.Submit("Confirm", nil).Expect(200).Text(), "The import is done")
		}
		r.Admin.Get(payroll).Expect(404)
		require.Len(t, r.Events("group.delete"), 1)
	})
}

func TestAPreviewsETagBindsTheImport(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const path = "/api/admin/import/manifest"
		previewed := func() *servertest.Client {
			return r.Admin.WithHeader("If-Match", r.Admin.Post(path+"/preview?prune=true", onlySales).Expect(200).Header.Get("ETag"))
		}
		early := previewed()
		payroll := "/api/admin/groups/" + r.Admin.Post("/api/admin/groups", servertest.JSON{"Name": "payroll"}).Expect(201).String("Id")
		early.Post(path+"?prune=true", onlySales).ExpectProblem(412, "Request.OutOfDate")
		r.Admin.Get(payroll).Expect(200)
		previewed().Post(path+"?prune=true", onlySales).Expect(200)
		r.Admin.Get(payroll).Expect(404)
	})
}
