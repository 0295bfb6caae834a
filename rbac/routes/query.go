package routes

import (
	"cmp"
	"maps"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"realmgate/internal/problem"
	"realmgate/internal/text"
)

// shortestTypo is the length from which one wrong letter still points to a single name.
const shortestTypo = 4

// queryRule refuses a query parameter that its sender must have expected to apply, and that
// would not. Any other unknown parameter, such as a cache buster, is ignored.
type queryRule struct {
	// repeatable has every parameter that the route applies, and says whether it takes several values.
	repeatable map[string]bool
	// fields are the names, as looseName gives them, of the fields of a list's items.
	fields []string
}

// CheckQuery does for a Raw route what every JSON route does by itself. It refuses a
// near miss of one of the parameters that the route applies, and the name of a field
// of Item, the type of what the route lists.
func CheckQuery[Item any](address *url.URL, applied ...string) error {
	rule := queryRule{repeatable: map[string]bool{}, fields: fieldNames(reflect.TypeFor[Item]())}
	for _, name := range applied {
		rule.repeatable[name] = false
	}
	return rule.check(address)
}

func queryRuleOf(route Route, op *huma.Operation, answer reflect.Type) queryRule {
	rule := queryRule{repeatable: map[string]bool{}}
	for _, param := range op.Parameters {
		if param.In == "query" {
			rule.repeatable[param.Name] = param.Explode != nil && *param.Explode
		}
	}
	if route.Method != http.MethodGet {
		return rule
	}
	for _, wrapper := range []string{"Body", "Items"} {
		if answer.Kind() != reflect.Struct {
			break
		}
		if field, found := answer.FieldByName(wrapper); found {
			answer = field.Type
		}
	}
	if answer.Kind() == reflect.Slice {
		rule.fields = append(fieldNames(answer.Elem()), "q") // a list that can be searched declares q
	}
	return rule
}

func fieldNames(item reflect.Type) (names []string) {
	if item.Kind() == reflect.Pointer {
		item = item.Elem()
	}
	if item.Kind() != reflect.Struct {
		return nil
	}
	for _, field := range reflect.VisibleFields(item) {
		if tagged, _, _ := strings.Cut(field.Tag.Get("json"), ","); field.IsExported() && !field.Anonymous && tagged != "-" {
			names = append(names, looseName(cmp.Or(tagged, field.Name)))
		}
	}
	return names
}

func (rule queryRule) check(address *url.URL) error {
	if address.RawQuery == "" {
		return nil
	}
	query := address.Query()
	var mistakes []error
	for _, name := range slices.Sorted(maps.Keys(query)) {
		if detail := rule.objection(name, query[name]); detail != "" && len(mistakes) < maxReportedFields {
			shown := text.Clip(name, 100)
			mistakes = append(mistakes, problem.Invalid("Request.Invalid", "The parameter %q %s", shown, detail).On(shown))
		}
	}
	return problem.Join(mistakes...)
}

// objection ends a sentence about a parameter, or is "" if there is nothing against it.
func (rule queryRule) objection(name string, values []string) string {
	if repeatable, applied := rule.repeatable[name]; applied {
		if !repeatable && len(slices.Compact(values)) > 1 {
			return "is given several times, and only one value can apply."
		}
		return ""
	}
	applied, loose := slices.Sorted(maps.Keys(rule.repeatable)), looseName(name)
	for _, known := range applied {
		if loose == looseName(known) || (len(known) >= shortestTypo && oneSlipApart(loose, looseName(known))) {
			return "is not known. Did you mean " + known + "?"
		}
	}
	if !slices.Contains(rule.fields, loose) {
		return ""
	}
	return "is something that this list can't be filtered by. It takes " + cmp.Or(strings.Join(applied, ", "), "no parameters") + "."
}

// looseName drops what differs between naming styles: userName, user_name and UserName[eq] are one name.
func looseName(name string) string {
	if end := strings.IndexAny(name, ".["); end > 0 {
		name = name[:end]
	}
	return strings.ToLower(separators.Replace(name))
}

var separators = strings.NewReplacer("_", "", "-", "")

// oneSlipApart reports whether a letter more, less or wrong, or two letters swapped, make a of b.
func oneSlipApart(a, b string) bool {
	for a != "" && b != "" && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	for a != "" && b != "" && a[len(a)-1] == b[len(b)-1] {
		a, b = a[:len(a)-1], b[:len(b)-1]
	}
	return (len(a) <= 1 && len(b) <= 1) || (len(a) == 2 && len(b) == 2 && a[0] == b[1] && a[1] == b[0])
}
