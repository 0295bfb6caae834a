package webhooks_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"realmgate/cmd/realmgate/server/servertest"
)

func TestDefaultsFollowTheURLAndActionsAreReal(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		base := newReceiver(t, r).URL
		one := api + "/" + r.Admin.Post(api, body{"Url": base + "/old?key=1", "IsActive": false}).Expect(http.StatusCreated).String("Id")
		page := strings.TrimPrefix(one, "/api")
		nameAndAudience := func() []string { return []string{r.Admin.Get(one).String("Name"), r.Admin.Get(one).String("Audience")} }

		r.Admin.Open(page).Submit("Save", url.Values{"Url": {base + "/new"}}).Expect(http.StatusOK)
		assert.Equal(t, []string{base + "/new", base + "/new"}, nameAndAudience())
		r.Admin.Patch(one, body{"Url": base + "/newer", "Name": "SIEM"}).Expect(http.StatusOK)
		assert.Equal(t, []string{"SIEM", base + "/newer"}, nameAndAudience())
		r.Admin.Patch(one, body{"Audience": "siem"}).Expect(http.StatusOK)
		r.Admin.Patch(one, body{"Url": base + "/newest"}).Expect(http.StatusOK)
		assert.Equal(t, []string{"SIEM", "siem"}, nameAndAudience())

		for typed, meant := range map[string]string{
			"user.created": "user.create", "users.*": "user.*", "user": "user.*", "user_delete": "user.delete", "users.imported": "user.import",
		} {
			assert.Contains(t, r.Admin.Patch(one, body{"Actions": []string{typed}}).Expect(http.StatusBadRequest).Body, "Did you mean "+meant)
		}
		r.Admin.Patch(one, body{"Actions": []string{"security.login", "later.thing"}}).Expect(http.StatusOK)
		shown := r.Admin.Open(page)
		assert.Contains(t, shown.Text(), "no action that matches later.thing.")
		assert.Equal(t, 2, shown.Find("[name=Actions][checked]").Length())
		for action, offered := range map[string]int{"user.create": 1, "security.*": 1, "security.lockout": 1, "realm.create": 0} {
			assert.Equal(t, offered, shown.Find(`[name=Actions][value="`+action+`"]`).Length(), action)
		}
	})
}
