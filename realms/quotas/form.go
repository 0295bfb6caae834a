package quotas

import (
	"context"
	"strconv"
	"strings"

	"realmgate/internal/problem"
	"realmgate/rbac/routes"
	"realmgate/tenancy"
)

// Input is one field of the operator's form.
type Input struct {
	Name  Name
	Label string
	// Own is the realm's own quota, or "". Otherwise is what holds without it.
	Own, Otherwise string
}

// Inputs returns the fields of the form for a realm's own quotas.
func Inputs(ctx context.Context, realm *tenancy.Realm) ([]Input, error) {
	l, err := layersOf(realm)
	inherited := over(tenancy.DefaultQuotas(ctx), l.Blueprint)
	var inputs []Input
	for _, f := range fields(&inherited, &Patch{}) {
		input := Input{Name: f.name, Label: f.label, Otherwise: "no limit"}
		if f.name == storageBytes {
			input.Label += " (bytes)"
		}
		if own, ok := l.Own[f.name]; ok {
			input.Own = strconv.FormatInt(own, 10)
		}
		if *f.value > 0 {
			input.Otherwise = strconv.FormatInt(*f.value, 10)
		}
		if _, ok := l.Blueprint[f.name]; ok {
			input.Otherwise += ", from the blueprint"
		}
		inputs = append(inputs, input)
	}
	return inputs, err
}

// Posted reads that form. An empty field takes the realm's own quota out.
func Posted(v *routes.Visit) (p Patch, err error) {
	var problems []error
	for _, f := range fields(&Quotas{}, &p) {
		name, limit := "Quotas."+string(f.name), int64(Inherit)
		if typed := strings.TrimSpace(v.Field(name)); typed != "" {
			if limit, err = strconv.ParseInt(typed, 10, 64); err != nil || limit < 0 {
				problems = append(problems, problem.Invalid("Quota.Invalid", "%s: give a whole number, or leave it empty.", f.label).On(name))
			}
		}
		*f.named = &limit
	}
	return p, problem.Join(problems...)
}
