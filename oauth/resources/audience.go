package resources

import (
	"context"
	"strings"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/oauth/clients"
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
	if clients.IsAdminAudience(ctx, *audience) {
		return problem.Invalid("Resource.ReservedAudience",
			"This audience is the realm's admin API. To let a client call it, give the client admin roles.").On("Audience")
	}
	return nil
}

// isToken reports whether s has only the characters of an OAuth scope.
func isToken(s string) bool {
	return !strings.ContainsFunc(s, func(r rune) bool { return r <= ' ' || r > '~' || r == '"' || r == '\\' })
}
