package routes_test

import (
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/rbac"
	"realmgate/tenancy"
)

func TestInputOutlivesItsSession(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam, other := r.AddUser("sam"), r.AddUser("other", rbac.Admin)
		page, db := "/admin/users/"+sam.ID, tenancy.DB(r.Context())
		lapse := func(typed url.Values) *servertest.Response {
			form := r.Admin.Open(page)
			require.NoError(t, db.Exec("UPDATE sessions SET expires_at = created_at").Error)
			return form.Submit("Save", typed).Expect(200)
		}
		signIn := func(login *servertest.Response, name string) *servertest.Response {
			return login.Submit("Sign in", url.Values{"username": {name}, "password": {servertest.Password}}).Expect(200)
		}
		login := lapse(url.Values{"Firstname": {"Typed"}})
		require.Contains(t, login.Text(), "what you typed comes back")
		back := signIn(login, "admin")
		require.Contains(t, back.Text(), "not saved yet")
		require.Equal(t, "Typed", back.Find("[name=Firstname]").AttrOr("value", ""))
		require.Empty(t, r.Events("user.update"), "the person sends it")
		back.Submit("Save", nil).Expect(200)
		require.Equal(t, "Typed", r.Admin.Get("/api"+page).String("Firstname"))

		require.NotContains(t, signIn(lapse(url.Values{"Lastname": {"Private"}}), other.Name).Body, "Private")

		require.NoError(t, db.Exec("DELETE FROM lapsed_drafts").Error)
		require.NotContains(t, lapse(url.Values{"form_version": {"made up"}}).Text(), "comes back")
		var stored int64
		require.NoError(t, db.Table("lapsed_drafts").Count(&stored).Error)
		require.Zero(t, stored, "a stranger can store nothing")
	})
}
