package routes

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"maps"
	"net/http"
	"path"
	"reflect"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"

	"realmgate/internal/problem"
	"realmgate/tenancy"
)

var errIfMatch = problem.New(http.StatusPreconditionFailed, "Request.OutOfDate",
	"This has changed since the ETag in If-Match was given out, so nothing was done. Get it again, and repeat the change on that.")

// item is a JSON route that gets one thing.
type item struct {
	body  reflect.Type
	serve func(*gin.Context) error
}

// isActivity reports whether a field moves without anybody changing the item. Such
// fields are no part of its version, or a sign-in would fail an admin's change.
func isActivity(field string) bool {
	return strings.HasPrefix(field, "Last") && field != "Lastname" ||
		slices.Contains([]string{"Database", "DeliveredAt", "Failures", "Position", "RetryAt"}, field)
}

// addItem notes a GET route unless it answers with a list.
func (r *Router) addItem(route Route, body reflect.Type, serve func(*gin.Context) error) {
	fields := body
	if body.Kind() == reflect.Pointer {
		fields = body.Elem()
	}
	if route.Method != http.MethodGet || !route.Access.Authenticated() || fields.Kind() != reflect.Struct {
		return
	}
	if _, isList := fields.FieldByName("Items"); !isList {
		r.items[route.Path] = item{body, serve}
	}
}

// tagAnswer gives an ETag to an answer that is the item at the route's path.
func (r *Router) tagAnswer(c *gin.Context, route *Route, body any) error {
	if thing, ok := r.items[route.Path]; !ok || reflect.TypeOf(body) != thing.body {
		return nil
	}
	encoded, err := json.Marshal(body)
	if err != nil {
		return err
	}
	fields, err := decodeObject(encoded)
	if err != nil {
		return err
	}
	maps.DeleteFunc(fields, func(name string, _ any) bool { return isActivity(name) })
	if encoded, err = json.Marshal(withoutEmpty(fields)); err != nil {
		return err
	}
	key, err := tenancy.Key(c.Request.Context())
	c.Header("ETag", `"`+base64.RawURLEncoding.EncodeToString(key.MAC("etag", encoded)[:18])+`"`)
	return err
}

func decodeObject(data []byte) (fields map[string]any, err error) {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	err = decoder.Decode(&fields)
	return fields, err
}

// withoutEmpty makes null, [] and {} alike, since a value that was just saved and
// the same value read back can differ in that.
func withoutEmpty(value any) any {
	switch value := value.(type) {
	case map[string]any:
		kept := map[string]any{}
		for name, member := range value {
			if member = withoutEmpty(member); member != nil {
				kept[name] = member
			}
		}
		if len(kept) > 0 {
			return kept
		}
		return nil
	case []any:
		var kept []any
		for _, element := range value {
			kept = append(kept, withoutEmpty(element))
		}
		if len(kept) > 0 {
			return kept
		}
		return nil
	}
	return value
}

// itemOf returns what a route changes: the item at its path, or the nearest above.
func (r *Router) itemOf(route *Route) (item, bool) {
	for at := route.Path; at != "/"; at = path.Dir(at) {
		if thing, ok := r.items[at]; ok {
			return thing, true
		}
	}
	return item{}, false
}

func (thing item) read(ctx context.Context, c *gin.Context) (*recorder, error) {
	look, answer := aside(ctx, c, "")
	return answer, thing.serve(look)
}

// Matches reports whether an If-Match header names this ETag. A weak one counts,
// since a proxy that compresses an answer makes its ETag weak.
func Matches(ifMatch, etag string) bool {
	return slices.ContainsFunc(strings.Split(ifMatch, ","), func(given string) bool {
		given = strings.TrimPrefix(strings.TrimSpace(given), "W/")
		return given == "*" || (etag != "" && strings.Trim(given, `"`) == strings.Trim(etag, `"`))
	})
}

// ifMatching runs a change of the API under the request's If-Match, if it has one.
func (r *Router) ifMatching(c *gin.Context, route *Route, change func() error) error {
	wanted := strings.Join(c.Request.Header.Values("If-Match"), ",")
	if wanted == "" || route.IsPage || !route.Changes || !route.Access.Authenticated() || route.ownETag {
		return change()
	}
	thing, ok := r.itemOf(route)
	if !ok {
		if Matches(wanted, "") {
			return change()
		}
		return problem.New(errIfMatch.Status, errIfMatch.Code, "Nothing at this address has an ETag, so If-Match can't be met. Leave it out.")
	}
	err := provided(c, func(ctx context.Context) error {
		current, err := thing.read(ctx, c)
		switch {
		case err != nil && problem.From(err).Status == http.StatusNotFound:
			return nil // the handler says so
		case err == nil && !Matches(wanted, current.header.Get("ETag")):
			return errOutOfDate
		}
		return err
	}, change)
	if errors.Is(err, errOutOfDate) {
		return errIfMatch
	}
	return err
}
