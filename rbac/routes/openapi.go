package routes

import (
	"encoding/json"
	"net/http"
	"path"
	"reflect"
	"regexp"
	"strings"
	"sync"

	"github.com/danielgtaylor/huma/v2"
	"github.com/gin-gonic/gin"

	"realmgate/internal/problem"
	"realmgate/tenancy"
)

const schemaPrefix = "#/components/schemas/"

var (
	pathParameter = regexp.MustCompile(`\{(\w+)\}`)
	qualifiedName = regexp.MustCompile(`[\w./-]+`)
)

// jsonAPI is the huma API that serves, and knows, every JSON route.
type jsonAPI struct {
	api     huma.API
	adapter *adapter
	// public repeats the registrations that tenants may see. Their document is
	// built from these alone, so not even a schema of the control plane is in it.
	public []func(huma.API)
}

// adapter catches the handler that huma makes, in place of mounting it.
type adapter struct {
	http.Handler
	op    *huma.Operation
	serve func(huma.Context)
}

func (a *adapter) Handle(op *huma.Operation, serve func(huma.Context)) { a.op, a.serve = op, serve }

func newJSONAPI(version string) *jsonAPI {
	config := huma.Config{
		OpenAPI: &huma.OpenAPI{
			Info: &huma.Info{Title: "Realmgate", Version: version},
			Components: &huma.Components{
				Schemas: huma.NewMapRegistry(schemaPrefix, schemaName),
				SecuritySchemes: map[string]*huma.SecurityScheme{
					"token":   {Type: "http", Scheme: "bearer", Description: "An API token, or a JWT for the audience <issuer>/api."},
					"session": {Type: "apiKey", In: "cookie", Name: "realmgate_session", Description: "Prefixed with __Host- on https. Changes also need X-CSRF-Token."},
				},
			},
		},
		Formats:      map[string]huma.Format{"application/json": {Marshal: huma.DefaultJSONFormat.Marshal, Unmarshal: decodeJSON}},
		Transformers: []huma.Transformer{catchErrors},
	}
	config.Formats["json"] = config.Formats["application/json"]
	config.FieldsOptionalByDefault = true
	j := &jsonAPI{adapter: &adapter{}}
	j.api = huma.NewAPI(config, j.adapter)
	j.api.OpenAPI().Components.Schemas.Schema(reflect.TypeFor[problem.Problem](), true, "")
	return j
}

func (j *jsonAPI) register(controlPlane bool, register func(huma.API)) (*huma.Operation, func(huma.Context)) {
	register(j.api)
	if !controlPlane {
		j.public = append(j.public, register)
	}
	return j.adapter.op, j.adapter.serve
}

func (j *jsonAPI) describeRaw(controlPlane bool, route Route) {
	j.register(controlPlane, func(api huma.API) {
		op := operation(route)
		op.Responses["2XX"] = &huma.Response{Description: "Success"}
		for _, match := range pathParameter.FindAllStringSubmatch(route.Path, -1) {
			op.Parameters = append(op.Parameters, &huma.Param{Name: match[1], In: "path", Required: true, Schema: &huma.Schema{Type: huma.TypeString}})
		}
		api.OpenAPI().AddOperation(&op)
	})
}

func (r *Router) document(j *jsonAPI) ([]byte, error) {
	// huma lists its own error model, which the router never sends.
	types := j.api.OpenAPI().Components.Schemas
	doc := *j.api.OpenAPI()
	components := *doc.Components
	components.Schemas = huma.NewMapRegistry(schemaPrefix, schemaName)
	for name, schema := range types.Map() {
		if !strings.HasPrefix(name, "V2Error") {
			components.Schemas.Map()[name] = r.withChoices(schema, types.TypeFromRef(schemaPrefix+name), j == r.json)
		}
	}
	doc.Components, doc.Paths = &components, r.withTerms(doc.Paths)
	requireAnswered(&doc, types)
	return json.Marshal(&doc)
}

func (r *Router) mountOpenAPI() {
	r.json = newJSONAPI(r.Version)
	full := sync.OnceValues(func() ([]byte, error) { return r.document(r.json) })
	public := sync.OnceValues(func() ([]byte, error) {
		tenant := newJSONAPI(r.Version)
		for _, register := range r.json.public {
			register(tenant.api)
		}
		return r.document(tenant)
	})
	r.Raw(Get("/api/openapi.json", "openapi.read", Protocol()).Doc("Get this document"), func(c *gin.Context) error {
		build := public
		if tenancy.Current(c.Request.Context()).IsControlPlane() {
			build = full
		}
		document, err := build()
		if err == nil {
			c.Data(http.StatusOK, "application/json", document)
		}
		return err
	})
}

func operation(route Route) huma.Operation {
	noun, _, _ := strings.Cut(route.Name, ".")
	op := huma.Operation{
		OperationID: route.Name, Method: route.Method, Path: route.Path, Summary: route.Summary, Tags: []string{noun},
		DefaultStatus: route.status, MaxBodyBytes: route.maxBody,
		Responses: map[string]*huma.Response{"default": {Description: "Error", Content: map[string]*huma.MediaType{
			problem.MediaType: {Schema: &huma.Schema{Ref: "#/components/schemas/Problem"}},
		}}},
	}
	if route.Access.Authenticated() {
		op.Security = []map[string][]string{{"session": {}}}
		if route.Access.audience != person {
			op.Security = append(op.Security, map[string][]string{"token": {}})
		}
	}
	if route.Access.permission != "" {
		needed := string(route.Access.permission)
		if route.Access.alternative != "" {
			needed += " or " + string(route.Access.alternative)
		}
		op.Description = "Needs the permission " + needed + "."
	}
	return op
}

// schemaName puts the package before a type's name, unless the name already says
// it: users.Patch is UsersPatch, users.User is User, and a list of them is ListUser.
func schemaName(t reflect.Type, hint string) string {
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	if t.Name() == "" {
		return huma.DefaultSchemaNamer(t, hint)
	}
	var name string
	for _, part := range qualifiedName.FindAllString(t.PkgPath()+"."+t.Name(), -1) {
		pkg, typeName, qualified := strings.Cut(path.Base(part), ".")
		typeName = capitalize(typeName)
		if !qualified || (pkg != "paging" && !strings.Contains(strings.ToLower(typeName), strings.TrimSuffix(pkg, "s"))) {
			name += capitalize(pkg)
		}
		name += typeName
	}
	return name
}

func capitalize(s string) string { return strings.ToUpper(s[:min(1, len(s))]) + s[min(1, len(s)):] }
