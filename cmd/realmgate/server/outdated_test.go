package server_test

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/internal/formstate"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// sendOutdated sends a form as a tab would that was opened when a field, a question or what the
// form acts on was different, and requires that nothing is done. No edit could bring every form
// into that state, so it rewrites the sealed version. It reports false for a bare button.
func (w walk) sendOutdated(t *testing.T, a attempt) bool {
	const purpose = "form-version"
	action, values := a.form()
	key, err := tenancy.Key(cmp.Or(a.in, w.Realm).Context())
	require.NoError(t, err)
	sealed, _ := base64.RawURLEncoding.DecodeString(values.Get(formstate.VersionField))
	plain, err := key.Open(purpose, sealed)
	require.NoError(t, err)
	var version map[string]json.RawMessage
	var fields []formstate.Field
	require.NoError(t, json.Unmarshal(plain, &version))
	require.NoError(t, json.Unmarshal(version["Fields"], &fields))
	if len(fields) == 0 {
		return false
	}
	earlier := []string{"as it was"}
	if fields[0].Kind == formstate.Switch {
		earlier = map[bool][]string{false: {"true"}}[values.Has(fields[0].Name)]
	}
	fields[0].Values, values[fields[0].Name] = earlier, earlier
	version["Fields"], _ = json.Marshal(fields)
	plain, _ = json.Marshal(version)
	values.Set(formstate.VersionField, base64.RawURLEncoding.EncodeToString(key.Seal(purpose, plain)))

	before, err := audit.Latest(w.Context())
	require.NoError(t, err)
	answer := a.by.Post(action, values)
	assert.Equal(t, http.StatusConflict, answer.Status, complaint(answer))
	assert.NotZero(t, answer.Find(".conflict").Length(), "the page must say what changed")
	events, err := audit.After(w.Context(), before, 100)
	require.NoError(t, err)
	for _, event := range events {
		if event.Action == "database.drop" && strings.Contains(action, "/backups/") { // the preview's scratch database
			continue
		}
		assert.False(t, event.RequestID == answer.Header.Get("X-Request-Id") && event.Outcome == audit.Success, "it recorded %s", event.Action)
	}
	return true
}
