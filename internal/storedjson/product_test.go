package storedjson_test

import (
	"context"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/tenancy"
)

func TestMain(m *testing.M) { servertest.Main(m) }

type JSON = servertest.JSON

// column is the JSON of a table's only row, or of the one that a condition picks.
type column struct {
	t                  *testing.T
	realm              *servertest.Realm
	table, name, where string
}

// addBefore writes a field as a later release would, in each object that has a known field.
func (c column) addBefore(known, field string) {
	added := tenancy.DB(c.realm.Context()).Exec(
		"UPDATE "+c.table+" SET "+c.name+" = REPLACE("+c.name+", ?, ?) WHERE "+c.where, known, field+","+known)
	require.NoError(c.t, added.Error)
	require.Contains(c.t, c.read(), field)
}

func (c column) read() (stored string) {
	require.NoError(c.t, tenancy.DB(c.realm.Context()).Raw("SELECT "+c.name+" FROM "+c.table+" WHERE "+c.where).Scan(&stored).Error)
	return stored
}

func TestEditsKeepTheFieldsOfALaterRelease(t *testing.T) {
	const outer, inner = `"Later":{"a":[1]}`, `"LaterInside":true`
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		t.Run("a client and its secrets", func(t *testing.T) {
			admin, path := r.Admin.In(t), "/api/admin/clients/wiki"
			config, secrets := column{t, r, "clients", "config", "TRUE"}, column{t, r, "clients", "secrets", "TRUE"}
			admin.Post("/api/admin/clients", JSON{
				"ClientId": "wiki", "GrantTypes": []string{"client_credentials"}, "ClaimMappings": []JSON{{"Attribute": "a", "Claim": "a"}},
			}).Expect(http.StatusCreated)
			config.addBefore(`"ClientId":`, outer)
			config.addBefore(`"Attribute":`, inner)
			secrets.addBefore(`"Hash":`, inner)

			answer := admin.Patch(path, JSON{"Name": "Wiki", "ClaimMappings": []JSON{{"Attribute": "b", "Claim": "a"}}}).Expect(http.StatusOK)
			admin.Post(path+"/rotate-secret", JSON{"OverlapSeconds": 60}).Expect(http.StatusOK)
			for _, part := range []string{outer, inner, `"Name":"Wiki"`, `"Attribute":"b"`} {
				assert.Contains(t, config.read(), part)
			}
			assert.Contains(t, secrets.read(), inner)
			assert.NotContains(t, answer.Body, "Later")
		})
		t.Run("settings", func(t *testing.T) {
			stored := column{t, r, "settings", "value", "section = 'limits'"}
			stored.addBefore(`"Max":`, inner)
			r.Admin.In(t).Patch("/api/admin/settings/limits", JSON{"ApiPerSession": JSON{"Max": 4321}}).Expect(http.StatusOK)
			assert.Contains(t, stored.read(), inner+`,"Max":4321`)
		})
		t.Run("an app, through a change and its approval", func(t *testing.T) {
			admin, spec := r.Admin.In(t), column{t, r, "apps", "spec", "TRUE"}
			path := "/auth/apps/" + admin.Post("/auth/apps", JSON{
				"name": "Bills", "slug": "bills", "url": "https://bills.example.com", "roles": []JSON{{"name": "bills:user"}},
			}).Expect(http.StatusCreated).String("id")
			spec.addBefore(`"slug":`, outer)
			spec.addBefore(`"name":"bills:user"`, inner)
			admin.Post(path+"/approve", nil).Expect(http.StatusOK)
			admin.Patch(path, JSON{"roles": []JSON{{"name": "bills:user", "description": "Pays"}}}).Expect(http.StatusOK)
			column{t, r, "apps", "proposed", "TRUE"}.addBefore(`"slug":`, `"Proposed":1`)
			admin.Post(path+"/approve", nil).Expect(http.StatusOK)
			for _, part := range []string{outer, inner, `"Proposed":1`, `"Pays"`} {
				assert.Contains(t, spec.read(), part)
			}
		})
	})
}

func TestARoleKeepsThePermissionsOfALaterRelease(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		id := r.Admin.Post("/api/admin/roles", JSON{"Name": "helper"}).Expect(http.StatusCreated).String("Id")
		db := tenancy.DB(r.Context())
		require.NoError(t, tenancy.Tx(r.Context(), func(ctx context.Context) error {
			tenancy.Changed(ctx)
			return tenancy.DB(ctx).Exec(`UPDATE roles SET permissions = '["idp:user:read","idp:later:read"]' WHERE id = ?`, id).Error
		}))
		changed := r.Admin.Patch("/api/admin/roles/"+id, JSON{"Permissions": []string{"idp:key:read"}}).Expect(http.StatusOK)
		require.NotContains(t, changed.Body, "idp:later:read")
		var stored string
		require.NoError(t, db.Raw("SELECT permissions FROM roles WHERE id = ?", id).Scan(&stored).Error)
		require.Equal(t, `["idp:key:read","idp:later:read"]`, stored)
	})
}
