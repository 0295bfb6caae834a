package oauth

import (
	"cmp"
	"context"

	"realmgate/oauth/clients"
	"realmgate/oauth/consents"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/tenancy/audit"
)

const pathConsent = "/connect/consent"

// Ability is one line of what a client asks for, in words for the person.
type Ability struct{ Label, Detail string }

func (at *authorizeVisit) needsConsent(ctx context.Context, person *rbac.Principal) (bool, error) {
	switch {
	case at.allowed:
		return false, nil
	case at.prompted(promptConsent):
		return true, nil
	case !at.client.RequireConsent:
		return false, nil
	}
	covered, err := consents.Covers(ctx, person.UserID, at.client.ClientID, at.disclosed().Scopes, at.reach.Audiences)
	return !covered, err
}

func (p *Provider) askConsent(ctx context.Context, at *authorizeVisit) error {
	abilities, err := p.Describe(ctx, at.client, at.disclosed())
	if err != nil {
		return err
	}
	query, err := withMarker(ctx, at.query, at.sentToSignIn)
	if err != nil {
		return err
	}
	var otherAccount string
	if at.hintedUser == "" { // or the client has said who must sign in
		if otherAccount, _, err = at.signInAddresses(ctx, rbac.From(ctx)); err != nil {
			return err
		}
	}
	at.visit.AllowFormRedirects()
	return at.visit.Render("oauth/consent", struct {
		Client                            *clients.Client
		Abilities                         []Ability
		Action, Destination, OtherAccount string
	}{at.client, abilities, withQuery(pathConsent, query), destination(at.redirectURI), otherAccount})
}

// Describe lists what a client would be able to do.
func (p *Provider) Describe(ctx context.Context, client *clients.Client, reach Reach) ([]Ability, error) {
	catalog, err := p.Resources.Catalog(ctx)
	if err != nil {
		return nil, err
	}
	var abilities []Ability
	for _, scope := range reach.Scopes {
		abilities = append(abilities, Ability{Label: cmp.Or(clients.DescribeScope(scope), "Use the permission "+scope)})
	}
	for _, audience := range reach.Audiences {
		if resource := catalog.Find(audience); resource != nil {
			abilities = append(abilities, Ability{"Act for you at " + resource.Name, cmp.Or(resource.Description, audience)})
		} else if audience != client.ClientID {
			abilities = append(abilities, Ability{Label: "Act for you at " + audience})
		}
	}
	if len(abilities) == 0 {
		abilities = []Ability{{Label: clients.DescribeScope(scopeOpenID)}}
	}
	return abilities, nil
}

// decide takes the consent form, whose address holds the request. That is checked
// afresh, so the answer can't stand in for a sign-in that is still owed.
func (p *Provider) decide(ctx context.Context, v *routes.Visit) error {
	return p.serveAuthorization(ctx, v, v.Request.URL.Query(), func(at *authorizeVisit) error {
		if at.decided, at.allowed = true, v.Field("decision") == "allow"; !at.allowed {
			entry := audit.Entry{Action: "consent.deny", Target: audit.Target{Type: "client", ID: at.client.ClientID, Name: at.client.Name}}
			return cmp.Or[error](audit.Record(ctx, entry), Refuse("access_denied", "The person did not allow the request."))
		}
		return p.advance(ctx, at)
	})
}
