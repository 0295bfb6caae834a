package oauth

import (
	"context"
	"encoding/json"
	"errors"
	"net/url"
	"slices"
	"strings"

	"realmgate/internal/problem"
	"realmgate/oauth/access"
	"realmgate/oauth/clients"
	"realmgate/oauth/grants"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/login"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

// sample stands for the values that only a real sign-in has.
const sample = "preview"

// TokenPreview is what a client's tokens would say. Nothing in it is signed or stored.
type TokenPreview struct {
	AccessToken json.RawMessage `doc:"Its claims, or for an opaque token those that introspection gives."`
	IDToken     json.RawMessage `json:"IdToken,omitempty"`
	Userinfo    json.RawMessage `json:",omitempty"`
	Notes       []string        `nullable:"false" doc:"What is likely to surprise the app."`

	userID string
}

type previewQuery struct {
	routes.ID
	User  string `query:"user" maxLength:"320" doc:"A user's ID, name or email. Left out, the client's own token is shown."`
	Scope string `query:"scope" maxLength:"4096" doc:"Defaults to all of the client's scopes."`
}

func (p *Provider) mountPreview(r *routes.Router) {
	const path = "/admin/clients/{id}/preview"
	read := routes.Needs(rbac.ClientRead)
	routes.API(r, routes.Get("/api"+path, "client.preview", read).
		Doc("Show the claims that a client would get; for a user it needs idp:user:read"),
		func(ctx context.Context, in *previewQuery) (*TokenPreview, error) {
			client, err := p.Clients.Get(ctx, in.ID.ID)
			if err != nil {
				return nil, err
			}
			return p.preview(ctx, client, in.User, in.Scope)
		})
	r.Page(routes.Get(path, "client.preview", read), p.previewPage)
}

func (p *Provider) previewPage(ctx context.Context, v *routes.Visit) error {
	client, err := p.Clients.Get(ctx, v.Param("id"))
	if err != nil {
		return err
	}
	data := struct {
		clients.Client
		Path, UserID, Refusal string
		CanSeeUsers           bool
		Preview               *TokenPreview
	}{Client: client, Path: "/admin/clients/" + url.PathEscape(client.ClientID), CanSeeUsers: rbac.Can(ctx, rbac.UserRead)}
	if user := v.Query("user"); user != "" || client.HasGrant(clients.GrantClientCredentials) {
		switch data.Preview, err = p.preview(ctx, client, user, v.Query("scope")); {
		case err == nil:
			data.UserID = data.Preview.userID
		case problem.From(err).CallerFault():
			data.Preview, data.Refusal = nil, problem.From(err).Detail
		default:
			return err
		}
	}
	return v.Render("clients/preview", data)
}

// preview makes its claims with the code that makes real ones.
func (p *Provider) preview(ctx context.Context, stored clients.Client, user, scope string) (*TokenPreview, error) {
	client, err := p.Clients.Lookup(ctx, stored.ClientID)
	if err != nil {
		return nil, err
	}
	if client == nil {
		return nil, noPreview("The client is switched off, so it gets no tokens.")
	}
	var shown *TokenPreview
	if user = strings.TrimSpace(user); user == "" {
		shown, err = p.previewOwn(ctx, client, Reach{Scopes: words(scope)})
	} else {
		shown, err = p.previewFor(ctx, client, user, Reach{Scopes: words(scope)})
	}
	if e, ok := errors.AsType[*Error](err); ok {
		return nil, noPreview(e.Description)
	}
	return shown, err
}

func noPreview(why string) error { return problem.Invalid("Client.NoPreview", "%s", why) }

func (p *Provider) previewOwn(ctx context.Context, client *clients.Client, asked Reach) (*TokenPreview, error) {
	if !client.HasGrant(clients.GrantClientCredentials) {
		return nil, noPreview("This client gets no token for itself. Name a user.")
	}
	if err := p.checkRegistered(ctx, client, asked); err != nil {
		return nil, err
	}
	reach, err := p.permitOwn(ctx, client, asked)
	if err != nil {
		return nil, err
	}
	claims, _, err := p.accessClaims(ctx, &TokenRequest{Client: client}, Issuance{Reach: reach})
	if err != nil {
		return nil, err
	}
	return p.previewAccess(ctx, client, claims)
}

func (p *Provider) previewAccess(ctx context.Context, client *clients.Client, claims *access.Claims) (*TokenPreview, error) {
	catalog, err := p.Resources.Catalog(ctx)
	if err != nil {
		return nil, err
	}
	payload, err := p.Access.Complete(ctx, claims, catalog.Lifetime(claims.Audience, client.Lifetimes().Access))
	return &TokenPreview{AccessToken: payload, Notes: []string{}}, err
}

func (p *Provider) previewFor(ctx context.Context, client *clients.Client, user string, asked Reach) (*TokenPreview, error) {
	person, err := p.personToPreview(ctx, client, user)
	if err != nil {
		return nil, err
	}
	if len(asked.Scopes) == 0 {
		if asked.Scopes, err = p.usableScopes(ctx, client); err != nil {
			return nil, err
		}
	}
	order := Issuance{Grant: &grants.Grant{
		ID: sample, UserID: person.ID, SessionID: sample,
		Terms: grants.Terms{AuthTime: tenancy.Now(ctx), ACR: login.Levels()[0], AMR: []string{"pwd"}},
	}}
	if order.Reach, err = p.Permit(ctx, client, asked); err != nil {
		return nil, err
	}
	claims := newAccessClaims(&TokenRequest{Client: client}, order)
	who, err := p.describePerson(ctx, claims, client, person, order.Grant)
	if err != nil {
		return nil, err
	}
	shown, err := p.previewAccess(ctx, client, claims)
	if err != nil {
		return nil, err
	}
	shown.userID, shown.Notes = person.ID, surprises(who, order.Scopes, len(shown.AccessToken))
	if !who.shows(scopeOpenID) {
		return shown, nil
	}
	if shown.IDToken, err = idTokenPayload(who, claims, sample, order); err != nil {
		return nil, err
	}
	info := who.claims(inUserinfo, nil)
	info["sub"] = who.ID
	shown.Userinfo, err = json.Marshal(info)
	return shown, err
}

func (p *Provider) personToPreview(ctx context.Context, client *clients.Client, name string) (*access.Person, error) {
	if err := rbac.Require(ctx, rbac.UserRead); err != nil {
		return nil, err
	}
	if !client.HasGrant(clients.GrantCode) && !client.HasGrant(clients.GrantDevice) {
		return nil, noPreview("Nobody signs in to this client.")
	}
	user, err := p.Login.Users.Get(ctx, name)
	if errors.Is(err, users.ErrNotFound) {
		user, err = p.Login.Users.ByLogin(ctx, name)
	}
	if err != nil {
		return nil, err
	}
	person, err := access.FindPerson(ctx, user.ID)
	if err == nil && person == nil {
		err = noPreview("This user is disabled, so they get no tokens.")
	}
	return person, err
}

// usableScopes leaves out those of resources that the client doesn't have.
func (p *Provider) usableScopes(ctx context.Context, client *clients.Client) ([]string, error) {
	catalog, err := p.Resources.Catalog(ctx)
	if err != nil {
		return nil, err
	}
	audiences := defaultAudiences(ctx, client)
	return slices.DeleteFunc(slices.Clone(client.Scopes), func(scope string) bool { return !catalog.Allows(audiences, scope) }), nil
}

func surprises(who *identity, asked []string, accessTokenBytes int) []string {
	const cookieBytes = 4096
	notes := []string{}
	add := func(applies bool, note string) {
		if applies {
			notes = append(notes, note)
		}
	}
	add(who.shows(scopeEmail) && who.Email == "", "This user has no email address. Many apps need one.")
	add(who.shows(scopeEmail) && who.Email != "" && !who.EmailVerified,
		"The email address is not verified. Some apps, such as oauth2-proxy, refuse that. You can mark it as verified on the user's page.")
	withheld := missingFrom(who.scopes, asked)
	add(withheld != "", "The scope "+withheld+" is left out, since it needs a role that this user lacks.")
	add(who.client.AccessTokenFormat == clients.JWT && accessTokenBytes*4/3 > cookieBytes,
		"The access token is larger than 4 KiB, which is more than a cookie holds.")
	return notes
}
