package scim

import (
	"context"
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"realmgate/realms/scim/internal/resource"
)

const coreURN = "urn:ietf:params:scim:schemas:core:2.0:"

// described is what the three discovery documents share.
type described struct {
	Schemas []string `json:"schemas"`
	Meta    struct {
		ResourceType string `json:"resourceType"`
		Location     string `json:"location"`
	} `json:"meta"`
}

func describe(ctx context.Context, kind, path string) (d described) {
	d.Schemas, d.Meta.ResourceType, d.Meta.Location = []string{coreURN + kind}, kind, BaseURL(ctx)+path
	return d
}

func resourceTypes() []*resource.Type { return []*resource.Type{resource.User(), resource.Group()} }

func showConfig(ctx context.Context, c *call) error {
	type feature struct {
		Supported bool `json:"supported"`
	}
	type scheme struct {
		Type        string `json:"type"`
		Name        string `json:"name"`
		Description string `json:"description"`
		Primary     bool   `json:"primary"`
	}
	var config struct {
		described
		Patch feature `json:"patch"`
		// Without these limits, authentik takes the whole document for invalid and stops using PATCH.
		Bulk struct {
			feature
			MaxOperations  int `json:"maxOperations"`
			MaxPayloadSize int `json:"maxPayloadSize"`
		} `json:"bulk"`
		Filter struct {
			feature
			MaxResults int `json:"maxResults"`
		} `json:"filter"`
		ChangePassword feature  `json:"changePassword"`
		Sort           feature  `json:"sort"`
		ETag           feature  `json:"etag"`
		Schemes        []scheme `json:"authenticationSchemes"`
	}
	config.described = describe(ctx, "ServiceProviderConfig", "/ServiceProviderConfig")
	config.Patch.Supported, config.Filter.Supported, config.Filter.MaxResults = true, true, maxCount
	config.ChangePassword.Supported = c.Settings.AcceptPasswords
	config.Schemes = []scheme{{"oauthbearertoken", "Bearer token", "A SCIM token from the realm's console.", true}}
	body, err := json.Marshal(config)
	if err != nil {
		return err
	}
	return c.answer(ctx, http.StatusOK, body)
}

func showTypes(ctx context.Context, c *call) error {
	type extension struct {
		Schema   string `json:"schema"`
		Required bool   `json:"required"`
	}
	type document struct {
		described
		ID         string      `json:"id"`
		Name       string      `json:"name"`
		Endpoint   string      `json:"endpoint"`
		Schema     string      `json:"schema"`
		Extensions []extension `json:"schemaExtensions,omitempty"`
	}
	var all []document
	for _, t := range resourceTypes() {
		one := document{describe(ctx, "ResourceType", "/ResourceTypes/"+t.Name), t.Name, t.Name, t.Endpoint, t.Schemas[0].ID, nil}
		for _, schema := range t.Schemas[1:] {
			one.Extensions = append(one.Extensions, extension{Schema: schema.ID})
		}
		all = append(all, one)
	}
	return showDocuments(ctx, c, all, func(d document) string { return d.ID })
}

func showSchemas(ctx context.Context, c *call) error {
	type document struct {
		described
		resource.Schema
	}
	var all []document
	for _, t := range resourceTypes() {
		for _, schema := range t.Schemas {
			all = append(all, document{describe(ctx, "Schema", "/Schemas/"+schema.ID), schema})
		}
	}
	return showDocuments(ctx, c, all, func(d document) string { return d.ID })
}

// showDocuments answers with the list, or with the one that the path names.
func showDocuments[T any](ctx context.Context, c *call, all []T, id func(T) string) (err error) {
	encoded := make([]json.RawMessage, len(all))
	for i, document := range all {
		if encoded[i], err = json.Marshal(document); err != nil {
			return err
		}
	}
	if c.Param("id") == "" {
		return c.answerList(ctx, len(all), 1, encoded)
	}
	if i := slices.IndexFunc(all, func(document T) bool { return strings.EqualFold(id(document), c.Param("id")) }); i >= 0 {
		return c.answer(ctx, http.StatusOK, encoded[i])
	}
	return errNotFound
}
