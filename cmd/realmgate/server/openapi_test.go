package server_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"os"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
)

const storedDocument = "../../../docs/openapi.json"

var update = flag.Bool("update", false, "rewrite docs/openapi.json, if the change breaks nothing")

type schema struct {
	Ref        string `json:"$ref"`
	Type       any
	Enum       []any
	Items      *schema
	Properties map[string]*schema
	Required   []string
}

type content struct {
	Content map[string]struct{ Schema *schema }
}

type operation struct {
	OperationID string
	Summary     string
	Parameters  []struct {
		Name, In string
		Required bool
	}
	RequestBody content
	Responses   map[string]content
}

type document struct {
	Paths      map[string]map[string]operation
	Components struct{ Schemas map[string]*schema }
}

func parseDocument(t *testing.T, text string) (d document) {
	require.NoError(t, json.Unmarshal([]byte(text), &d))
	return d
}

func (d document) resolve(s *schema) *schema {
	if s != nil && s.Ref != "" {
		return d.Components.Schemas[path.Base(s.Ref)]
	}
	return s
}

// bodyOf returns the JSON body that a route takes, or nil.
func (d document) bodyOf(method, path string) *schema {
	return d.resolve(d.Paths[path][strings.ToLower(method)].RequestBody.Content["application/json"].Schema)
}

// terms flattens a document into what a caller may rely on, and what a caller must do.
type terms struct{ offers, demands map[string]bool }

func (d document) terms() terms {
	all := terms{map[string]bool{}, map[string]bool{}}
	var walk func(at string, s *schema, input bool, depth int)
	walk = func(at string, s *schema, input bool, depth int) {
		if s = d.resolve(s); s == nil || depth > 8 {
			return
		}
		all.offers[at], all.offers[fmt.Sprint(at, " is ", s.Type)] = true, true
		for _, value := range s.Enum {
			all.offers[fmt.Sprint(at, " can be ", value)] = true
		}
		for name, property := range s.Properties {
			if input && slices.Contains(s.Required, name) {
				all.demands[at+"."+name] = true
			}
			walk(at+"."+name, property, input, depth+1)
		}
		walk(at+".[]", s.Items, input, depth+1)
	}
	for path, methods := range d.Paths {
		for method, op := range methods {
			at := method + " " + path
			all.offers[at] = true
			for _, parameter := range op.Parameters {
				if all.offers[at+"."+parameter.Name] = true; parameter.Required {
					all.demands[at+"."+parameter.Name] = true
				}
			}
			for mediaType, body := range op.RequestBody.Content {
				walk(at+" takes "+mediaType, body.Schema, true, 0)
			}
			for status, response := range op.Responses {
				all.offers[at+" answers "+status] = true
				for _, body := range response.Content {
					walk(at+" answers "+status, body.Schema, false, 0)
				}
			}
		}
	}
	return all
}

func breakingChanges(old, current document) (found []string) {
	before, after := old.terms(), current.terms()
	for _, offer := range slices.Sorted(maps.Keys(before.offers)) {
		if !after.offers[offer] {
			found = append(found, "no longer: "+offer)
		}
	}
	for _, demand := range slices.Sorted(maps.Keys(after.demands)) {
		if owner := demand[:strings.LastIndexByte(demand, '.')]; !before.demands[demand] && before.offers[owner] {
			found = append(found, "now required: "+demand)
		}
	}
	return found
}

func servedDocument(t *testing.T) string {
	return servertest.Shared(t, dbpool.SQLite).Realm(t, "system").Anonymous().Get("/api/openapi.json").Expect(200).Body
}

func TestOpenAPIBreaksNothing(t *testing.T) {
	served := servedDocument(t)
	stored, err := os.ReadFile(storedDocument)
	require.NoError(t, err)
	require.Empty(t, breakingChanges(parseDocument(t, string(stored)), parseDocument(t, served)))

	var tree map[string]any
	require.NoError(t, json.Unmarshal([]byte(served), &tree))
	tree["info"] = object{"title": "Realmgate", "version": "1"}
	var tidy strings.Builder
	encoder := json.NewEncoder(&tidy)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", " ")
	require.NoError(t, encoder.Encode(tree))
	if *update {
		require.NoError(t, os.WriteFile(storedDocument, []byte(tidy.String()), 0o644))
	} else if tidy.String() != string(stored) {
		t.Error("docs/openapi.json is out of date; run: go test ./cmd/realmgate/server -run OpenAPI -update")
	}
}

func TestBreakingChangesAreFound(t *testing.T) {
	served := servedDocument(t)
	for want, change := range map[string]func(document){
		"no longer: get /api/app-info":                                        func(d document) { delete(d.Paths, "/api/app-info") },
		"no longer: get /api/admin/realms/{slug} answers 200.Slug is string":  func(d document) { d.Components.Schemas["Realm"].Properties["Slug"].Type = "integer" },
		"now required: post /api/admin/realms takes application/json.Domains": func(d document) { d.Components.Schemas["NewRealm"].Required = []string{"Domains"} },
	} {
		changed := parseDocument(t, served)
		change(changed)
		assert.Contains(t, breakingChanges(parseDocument(t, served), changed), want)
	}
}

func TestEveryAPIRouteIsDocumented(t *testing.T) {
	d := parseDocument(t, servedDocument(t))
	for _, route := range servertest.Shared(t, dbpool.SQLite).Router.Table() {
		if route.Method != "OPTIONS" && (strings.HasPrefix(route.Path, "/api/") || strings.HasPrefix(route.Path, "/auth/")) {
			assert.NotEmpty(t, d.Paths[route.Path][strings.ToLower(route.Method)].Summary, "%s %s", route.Method, route.Path)
		}
	}
}
