package resources

import (
	"context"
	"net/url"
	"slices"
	"strings"

	"realmgate/internal/hostname"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/tenancy"
)

const maxAudienceLength = 255

// CheckAudience cleans *audience and checks that it can name a service on the
// data plane.
func CheckAudience(ctx context.Context, audience *string) error {
	if err := text.RequiredLine("Audience", "The audience", audience, maxAudienceLength); err != nil {
		return err
	}
	if !isToken(*audience) || strings.Contains(*audience, "#") {
		return problem.Invalid("Request.Invalid",
			"Write the audience in ASCII, without spaces, quotes or #, like https://api.example.com or billing:api.").On("Audience")
	}
	if namesAdminAPI(ctx, *audience) {
		return problem.Invalid("Resource.ReservedAudience",
			"This audience is the realm's admin API. To let a client call it, give the client a role.").On("Audience")
	}
	return nil
}

func namesAdminAPI(ctx context.Context, audience string) bool {
	u, err := url.Parse(audience)
	return err == nil && strings.TrimSuffix(u.Path, "/") == "/api" &&
		slices.Contains(tenancy.Current(ctx).Domains, hostname.FromHeader(u.Host))
}

// isToken reports whether s has only the characters of an OAuth scope.
func isToken(s string) bool {
	return !strings.ContainsFunc(s, func(r rune) bool { return r <= ' ' || r > '~' || r == '"' || r == '\\' })
}
