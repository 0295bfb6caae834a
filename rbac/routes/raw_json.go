package routes

import (
	"reflect"

	"github.com/danielgtaylor/huma/v2"
	"github.com/gin-gonic/gin"
)

// RawJSON is Raw for a handler that itself reads an I and answers 200 with an O,
// as the OpenAPI document then says. The body is required if one of its fields is.
func RawJSON[I, O any](r *Router, route Route, handle func(c *gin.Context) error) {
	r.add(route, handle)
	r.json.register(r.controlPlane, func(api huma.API) {
		schemas := api.OpenAPI().Components.Schemas
		content := func(t reflect.Type) map[string]*huma.MediaType {
			return map[string]*huma.MediaType{"application/json": {Schema: schemas.Schema(t, true, "")}}
		}
		op, in := operation(route), reflect.TypeFor[I]()
		op.RequestBody = &huma.RequestBody{Content: content(in), Required: len(schemas.Schema(in, false, "").Required) > 0}
		op.Responses["200"] = &huma.Response{Description: "OK", Content: content(reflect.TypeFor[O]())}
		api.OpenAPI().AddOperation(&op)
	})
}
