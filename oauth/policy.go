package oauth

import (
	"cmp"
	"context"
	"net/url"
	"slices"

	"realmgate/oauth/clients"
	"realmgate/oauth/resources"
	"realmgate/tenancy"
)

// Reach is what a token opens.
type Reach struct {
	Scopes    []string
	Audiences []string
}

// AskedFor reads the scope parameter, and resource (RFC 8707) with its common alias audience.
func AskedFor(params url.Values) Reach {
	return Reach{Scopes: words(params.Get("scope")), Audiences: words(slices.Concat(params["resource"], params["audience"])...)}
}

// asRegistered spells the audiences as the client has them. Libraries that parse a
// resource's address add a slash to it.
func (r Reach) asRegistered(ctx context.Context, client *clients.Client) Reach {
	if len(r.Audiences) == 0 {
		return r
	}
	registered, spelled := newFositeClient(ctx, client).audiences, make([]string, len(r.Audiences))
	for i, audience := range r.Audiences {
		spelled[i] = cmp.Or(clients.Spelled(registered, audience), audience)
	}
	return Reach{Scopes: r.Scopes, Audiences: words(spelled...)}
}

// AdminAudience returns the audience of the realm's admin API.
func AdminAudience(ctx context.Context) string { return tenancy.Issuer(ctx) + "/api" }

// Permit returns what a client gets when it asks a person for something. What
// it leaves unsaid defaults to all of its audiences and their scopes.
func (p *Provider) Permit(ctx context.Context, client *clients.Client, asked Reach) (Reach, error) {
	asked = asked.asRegistered(ctx, client)
	if err := p.checkRegistered(ctx, client, asked); err != nil {
		return Reach{}, err
	}
	return p.withDefaults(ctx, client, asked)
}

// withDefaults is Permit for a request that fosite has compared with the client.
func (p *Provider) withDefaults(ctx context.Context, client *clients.Client, asked Reach) (Reach, error) {
	catalog, err := p.Resources.Catalog(ctx)
	if err != nil {
		return Reach{}, err
	}
	reach := Reach{Scopes: slices.Clone(asked.Scopes), Audiences: asked.Audiences}
	if len(reach.Audiences) == 0 {
		reach.Audiences = defaultAudiences(ctx, client)
	}
	if err := checkResources(ctx, catalog, reach); err != nil {
		return Reach{}, err
	}
	// An app written for Keycloak expects only its default scopes when it names none.
	wantsAll := len(asked.Scopes) == 0 && !client.KeycloakClaims
	for _, scope := range client.Scopes {
		implied := slices.Contains(client.DefaultScopes, scope) || (wantsAll && !isStandardScope(scope))
		if implied && catalog.Allows(reach.Audiences, scope) && !slices.Contains(reach.Scopes, scope) {
			reach.Scopes = append(reach.Scopes, scope)
		}
	}
	if !client.HasGrant(clients.GrantRefresh) {
		reach.Scopes = slices.DeleteFunc(reach.Scopes, func(scope string) bool { return scope == scopeOffline })
	}
	return reach, nil
}

// permitOwn is withDefaults for a token that a client gets for itself. Only such a
// token can open the admin API, and then it opens nothing else.
func (p *Provider) permitOwn(ctx context.Context, client *clients.Client, asked Reach) (Reach, error) {
	if len(asked.Audiences) > 0 {
		if err := p.checkRegistered(ctx, client, Reach{Audiences: asked.Audiences}); err != nil {
			return Reach{}, err
		}
	}
	admin := AdminAudience(ctx)
	if len(asked.Audiences) == 0 && slices.Equal(client.Audiences, []string{admin}) {
		asked.Audiences = client.Audiences
	}
	if !slices.Contains(asked.Audiences, admin) {
		reach, err := p.withDefaults(ctx, client, asked)
		reach.Scopes = slices.DeleteFunc(reach.Scopes, func(scope string) bool { return scope == scopeOpenID || scope == scopeOffline })
		return reach, err
	}
	switch {
	case !mayCallAdminAPI(client):
		return Reach{}, Refuse("invalid_target", "This client has no admin roles, so it gets no token for the admin API.")
	case len(asked.Audiences) > 1:
		return Reach{}, Refuse("invalid_target", "A token for the admin API can have no other audience.")
	case len(asked.Scopes) > 0:
		return Reach{}, Refuse("invalid_scope", "A token for the admin API has no scopes. The client's admin roles decide what it may do.")
	}
	return asked, nil
}

// Narrow returns the part of an earlier grant that a client asks for now. What
// it leaves unsaid defaults to as much of the grant as it may still have.
func (p *Provider) Narrow(ctx context.Context, client *clients.Client, granted, asked Reach) (Reach, error) {
	reach, err := p.partOfGrant(ctx, client, granted, asked.asRegistered(ctx, client))
	if err != nil {
		return Reach{}, err
	}
	return reach, p.checkRegistered(ctx, client, reach)
}

// partOfGrant is Narrow for a request that fosite will compare with the client.
func (p *Provider) partOfGrant(ctx context.Context, client *clients.Client, granted, asked Reach) (Reach, error) {
	catalog, err := p.Resources.Catalog(ctx)
	if err != nil {
		return Reach{}, err
	}
	if scope := missingFrom(granted.Scopes, asked.Scopes); scope != "" {
		return Reach{}, Refuse("invalid_scope", "The scope %q was not granted.", scope)
	}
	if audience := missingFrom(granted.Audiences, asked.Audiences); audience != "" {
		return Reach{}, Refuse("invalid_target", "The resource %q was not granted.", audience)
	}
	if len(asked.Audiences) == 0 {
		asked.Audiences = slices.DeleteFunc(slices.Clone(granted.Audiences), func(audience string) bool { return !hasAudience(client, audience) })
	}
	if len(asked.Audiences) == 0 {
		return Reach{}, Refuse("invalid_grant", "The client no longer has any of the resources that were granted.")
	}
	if len(asked.Scopes) == 0 {
		asked.Scopes = slices.DeleteFunc(slices.Clone(granted.Scopes), func(scope string) bool {
			return !slices.Contains(client.Scopes, scope) || !catalog.Allows(asked.Audiences, scope)
		})
	}
	return asked, checkResources(ctx, catalog, asked)
}

// checkRegistered asks fosite's strategies where none of its handlers does: for the
// grants that it lacks, and when a code is redeemed.
func (p *Provider) checkRegistered(ctx context.Context, client *clients.Client, reach Reach) error {
	registered := newFositeClient(ctx, client)
	if err := p.fosite.Config.GetAudienceStrategy(ctx)(registered.GetAudience(), reach.Audiences); err != nil {
		return err
	}
	for _, scope := range reach.Scopes {
		if !p.fosite.Config.GetScopeStrategy(ctx)(registered.GetScopes(), scope) {
			return Refuse("invalid_scope", "This client may not ask for the scope %q.", scope)
		}
	}
	return nil
}

// checkResources holds the rules about resources, of which fosite knows nothing.
func checkResources(ctx context.Context, catalog *resources.Catalog, reach Reach) error {
	for _, audience := range reach.Audiences {
		if clients.IsAdminAudience(ctx, audience) {
			return Refuse("invalid_target", "The admin API takes only client-credentials tokens, asked for at the same issuer.")
		}
	}
	for _, scope := range reach.Scopes {
		if !catalog.Allows(reach.Audiences, scope) {
			return Refuse("invalid_scope", "The scope %q belongs to the resource %q, which this token is not for.", scope, catalog.AudiencesOf(scope)[0])
		}
	}
	return nil
}

func mayCallAdminAPI(client *clients.Client) bool {
	return len(client.AdminRoles) > 0 && !client.IsDynamic
}

func hasAudience(client *clients.Client, audience string) bool {
	return audience == client.ClientID || slices.Contains(client.Audiences, audience)
}

func defaultAudiences(ctx context.Context, client *clients.Client) []string {
	audiences := slices.DeleteFunc(slices.Clone(client.Audiences), func(audience string) bool { return clients.IsAdminAudience(ctx, audience) })
	if len(audiences) == 0 {
		return []string{client.ClientID}
	}
	return audiences
}
