package storedjson_test

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/internal/storedjson"
)

type keyed struct {
	ID   string `json:"id" stored:"key"`
	Note string `json:",omitempty"`
}

type plain struct{ A, B int }

type Base struct {
	Name string `json:",omitempty"`
}

type document struct {
	Base
	Inner  *keyed           `json:"inner,omitempty"`
	Keyed  []*keyed         `json:",omitempty"`
	Plain  []plain          `json:",omitempty"`
	ByName map[string]keyed `json:",omitempty"`
	At     time.Time        `json:",omitzero"`
	Raw    json.RawMessage  `json:",omitempty"`
}

func TestMergeKeepsWhatTheTypeDoesNotKnow(t *testing.T) {
	for name, c := range map[string]struct {
		stored string
		value  document
		want   string
	}{
		"a new field":                     {`{"Name":"a","New":[12345678901234567890]}`, document{Base: Base{"b"}}, `{"Name":"b","New":[12345678901234567890]}`},
		"one named like an embedded type": {`{"Base":1}`, document{}, `{"Base":1}`},
		"an emptied field stays out":      {`{"name":"a","inner":{"id":"x","New":1}}`, document{}, `{}`},
		"inside a struct": {
			`{"inner":{"id":"x","Note":"n","New":1}}`, document{Inner: &keyed{ID: "y"}}, `{"inner":{"New":1,"id":"y"}}`},
		"items follow their key": {
			`{"Keyed":[{"id":"a","New":1},{"id":"b","New":2}]}`, document{Keyed: []*keyed{{ID: "c"}, {ID: "b", Note: "n"}}},
			`{"Keyed":[{"id":"c"},{"New":2,"Note":"n","id":"b"}]}`},
		"items without a key follow their content": {
			`{"Plain":[{"A":1,"New":1},{"A":2,"New":2}]}`, document{Plain: []plain{{A: 2}, {A: 1, B: 1}}},
			`{"Plain":[{"A":2,"B":0,"New":2},{"A":1,"B":1}]}`},
		"a map's removed entry stays out": {
			`{"ByName":{"a":{"New":1},"b":{"New":2}}}`, document{ByName: map[string]keyed{"b": {}}}, `{"ByName":{"b":{"New":2,"id":""}}}`},
		"a type that encodes itself is replaced": {`{"Raw":{"a":1}}`, document{Raw: []byte(`{"b":2}`)}, `{"Raw":{"b":2}}`},
		"nothing stored":                         {``, document{Base: Base{"a"}, Plain: []plain{{}}}, `{"Name":"a","Plain":[{"A":0,"B":0}]}`},
		"another shape stored":                   {`{"inner":[1],"Keyed":{"a":1}}`, document{Inner: &keyed{}}, `{"inner":{"id":""}}`},
	} {
		merged, err := storedjson.Merge([]byte(c.stored), c.value)
		require.NoError(t, err, name)
		assert.Equal(t, c.want, string(merged), name)
	}
}
