// Package adminplane lets a client with admin roles call the realm's admin API.
//
// Only a token that the client got for itself, whose one audience is
// <issuer>/api, counts. Its rights are read from the client on each request, so a
// change of roles needs no new token.
package adminplane

import (
	"context"
	"errors"
	"slices"

	"realmgate/oauth"
	"realmgate/oauth/access"
	"realmgate/oauth/dpop"
	"realmgate/rbac"
	"realmgate/rbac/routes"
)

// Authenticator returns the router's authenticator for such tokens.
func Authenticator(tokens *access.Service, roles *rbac.Service) routes.Authenticator {
	return func(ctx context.Context, auth routes.Authorization) (*rbac.Principal, error) {
		token, err := tokens.Inspect(ctx, auth.Token)
		if errors.Is(err, access.ErrInactive) {
			return nil, nil
		}
		if err != nil || !opensAdminAPI(ctx, token) {
			return nil, err
		}
		err = dpop.CheckHolder(ctx, dpop.Direct(auth.Request.WithContext(ctx)), auth.Scheme, auth.Token, token)
		if _, refused := errors.AsType[*oauth.Error](err); refused {
			return nil, nil
		}
		if err != nil {
			return nil, err
		}
		return principal(ctx, roles, token)
	}
}

func opensAdminAPI(ctx context.Context, t *access.Token) bool {
	return slices.Equal(t.Audience, []string{oauth.AdminAudience(ctx)}) && t.Person == nil && t.Actor == nil &&
		t.Client != nil && !t.Client.IsDynamic && len(t.Client.AdminRoles) > 0
}

func principal(ctx context.Context, roles *rbac.Service, t *access.Token) (*rbac.Principal, error) {
	policy, err := roles.Policy(ctx)
	if err != nil {
		return nil, err
	}
	return &rbac.Principal{
		Access: t.Client.AdminAccess(policy), Credential: rbac.AdminJWT, CredentialID: t.ID,
		ClientID: t.ClientID, UserName: t.Client.Name,
	}, nil
}
