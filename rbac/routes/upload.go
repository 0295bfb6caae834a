package routes

import (
	"context"

	"github.com/danielgtaylor/huma/v2"
)

// FileAPI is API for a POST whose body is a file of one of the media types. The
// body is left unread, for a resolver of I to stream.
func FileAPI[I, O any](r *Router, route Route, mediaTypes []string, handle func(context.Context, *I) (O, error)) {
	API(r, route, handle)
	r.json.register(r.controlPlane, func(api huma.API) {
		body := &huma.RequestBody{Required: true, Content: map[string]*huma.MediaType{}}
		for _, mediaType := range mediaTypes {
			schema := &huma.Schema{Type: huma.TypeString, Format: "binary"}
			if mediaType == "multipart/form-data" {
				schema = &huma.Schema{Type: huma.TypeObject, Properties: map[string]*huma.Schema{"file": {Type: huma.TypeArray, Items: schema}}}
			}
			body.Content[mediaType] = &huma.MediaType{Schema: schema}
		}
		api.OpenAPI().Paths[route.Path].Post.RequestBody = body
	})
}
