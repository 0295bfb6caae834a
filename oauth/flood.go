package oauth

import (
	"context"

	"realmgate/internal/ratelimit"
	"realmgate/internal/web"
	"realmgate/tenancy"
)

// Allowance bounds the rows that one address can have an endpoint store without a
// credential. Each node counts for itself, so a refusal costs no SQL.
type Allowance struct {
	rule  ratelimit.Rule
	taken *ratelimit.Table
}

// NewAllowance allows each address perMinute requests in each realm.
func NewAllowance(perMinute int) Allowance {
	return Allowance{ratelimit.Rule{Max: perMinute, WindowSeconds: 60}, ratelimit.NewTable(10_000)}
}

// Take counts the context's request, or refuses it with a 429.
func (a Allowance) Take(ctx context.Context) error {
	return a.taken.Take(tenancy.Current(ctx).ID+" "+ratelimit.Subject(web.From(ctx).ClientIP), a.rule, tenancy.Now(ctx))
}
