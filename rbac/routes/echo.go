package routes

import (
	"bytes"
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"

	"github.com/danielgtaylor/huma/v2"
	"github.com/gin-gonic/gin"

	"realmgate/internal/problem"
	"realmgate/internal/web"
)

// dropEchoes lets the answer of a GET be sent back as a PATCH. It takes out of the
// body each field that can only be read, as long as it says what the item says.
// One that differs is refused, so that no attempt to change it passes unnoticed.
func (r *Router) dropEchoes(c *gin.Context, route *Route, op *huma.Operation) error {
	thing, ok := r.items[route.Path]
	if !ok || route.Method != http.MethodPatch || op.RequestBody == nil || op.RequestBody.Content["application/json"] == nil {
		return nil
	}
	body, err := io.ReadAll(c.Request.Body)
	if err != nil {
		return web.BodyError(err)
	}
	defer func() { c.Request.Body = io.NopCloser(bytes.NewReader(body)) }()
	e := echoes{schemas: r.json.api.OpenAPI().Components.Schemas}
	schema := op.RequestBody.Content["application/json"].Schema
	var sent map[string]json.RawMessage
	if decodeJSON(body, &sent) != nil || !e.hasUnknown(schema, sent) {
		return nil //nolint:nilerr // huma says what is wrong with the body
	}
	answer, err := thing.read(c.Request.Context(), c)
	if err != nil {
		return err
	}
	current := asObject(answer.body.Bytes())
	if err := e.drop(schema, sent, current, ""); err != nil {
		return err
	}
	body, err = json.Marshal(sent)
	return err
}

type echoes struct{ schemas huma.Registry }

// members returns the fields that a schema takes, by lower-case name, or nil if it takes any.
func (e echoes) members(schema *huma.Schema) map[string]*huma.Schema {
	if schema.Ref != "" {
		schema = e.schemas.SchemaFromRef(schema.Ref)
	}
	if len(schema.Properties) == 0 {
		return nil
	}
	members := map[string]*huma.Schema{}
	for name, member := range schema.Properties {
		members[strings.ToLower(name)] = member
	}
	return members
}

func (e echoes) hasUnknown(schema *huma.Schema, sent map[string]json.RawMessage) bool {
	members := e.members(schema)
	for name, value := range sent {
		if member := members[strings.ToLower(name)]; members != nil && (member == nil || e.hasUnknown(member, asObject(value))) {
			return true
		}
	}
	return false
}

func (e echoes) drop(schema *huma.Schema, sent, current map[string]json.RawMessage, prefix string) (err error) {
	members := e.members(schema)
	for _, name := range slices.Sorted(maps.Keys(current)) {
		for given, value := range sent {
			switch member := members[strings.ToLower(name)]; {
			case !strings.EqualFold(given, name):
			case member == nil && !isActivity(name) && !isTimestamp(name) && !sameJSON(value, current[name]):
				return problem.Invalid("Request.Invalid", "%s can't be changed here, and is not what is stored. Leave it out.",
					prefix+name).On(prefix + name)
			case member == nil:
				delete(sent, given)
			case e.hasUnknown(member, asObject(value)):
				inner := asObject(value)
				if err := e.drop(member, inner, asObject(current[name]), prefix+name+"."); err != nil {
					return err
				}
				if sent[given], err = json.Marshal(inner); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func isTimestamp(field string) bool { return field == "UpdatedAt" || field == "updated_at" }

// asObject returns nil for any other JSON value.
func asObject(data []byte) (fields map[string]json.RawMessage) {
	_ = json.Unmarshal(data, &fields)
	return fields
}

func sameJSON(a, b json.RawMessage) bool {
	var x, y any
	return json.Unmarshal(a, &x) == nil && json.Unmarshal(b, &y) == nil && reflect.DeepEqual(withoutEmpty(x), withoutEmpty(y))
}
