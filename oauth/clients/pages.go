package clients

import (
	"context"
	"net/url"
	"slices"
	"strings"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/tenancy"
)

const listPath = "/admin/clients"

// Choice is one box on a form.
type Choice struct{ Value, Label, Hint string }

// Offer returns the realm's resources and their scopes, for a client's form.
type Offer func(ctx context.Context) (audiences, scopes []Choice, err error)

type pages struct {
	*Service
	offer Offer
}

// page is the data of every page about one client.
type page struct {
	Client
	Path     string
	Issuer   string
	CanWrite bool
	// NewSecret is set right after it was made.
	NewSecret string
	Recipe    Recipe
	Problems  []Problem

	GrantChoices, ScopeChoices, AudienceChoices, RoleChoices []Choice
	KindChoices, ProductChoices                              []Choice
	Mappings                                                 []string
}

// Mount adds the API and the console's pages.
func (s *Service) Mount(r *routes.Router, offer Offer) {
	s.mountAPI(r)
	const one = listPath + "/{id}"
	p, read, write := pages{s, offer}, routes.Needs(rbac.ClientRead), routes.Needs(rbac.ClientWrite)

	r.Page(routes.Get(listPath, "client.list", read).InNav(routes.Applications, 10, "Clients", "code"), p.list)
	r.Page(routes.Get(listPath+"/new", "client.create", write), p.blank)
	r.Form(routes.Post(listPath+"/new", "client.create", write), p.create, p.blank)
	for _, tab := range []struct {
		path, template string
		read           func(*routes.Visit, *Config) error
	}{
		{"", "settings", readSettings}, {"/connect", "connect", readPreset}, {"/access", "access", readAccess},
		{"/tokens", "tokens", readTokens}, {"/credentials", "credentials", readCredentials},
	} {
		r.Page(routes.Get(one+tab.path, "client.read", read), p.show(tab.template))
		r.Form(routes.Post(one+tab.path, "client.update", write), p.save(tab.path, tab.read), p.show(tab.template))
	}
	r.Form(routes.Post(one+"/rotate-secret", "client.rotate_secret", write), p.rotate, p.show("credentials"))
	r.Form(routes.Post(one+"/revoke-secret", "client.revoke_secret", write), p.endRotation, p.show("credentials"))
	r.Form(routes.Post(one+"/delete", "client.delete", write), p.remove, p.show("settings"))
	p.mountProblems(r)
}

// DefaultScopeText returns the default scopes as the form takes them.
func (p page) DefaultScopeText() string { return strings.Join(p.DefaultScopes, " ") }

// ScopeRoleLines returns ScopeRoles as the form takes them.
func (p page) ScopeRoleLines() []string { return scopeRoleLines(p.ScopeRoles) }

func pathOf(clientID string) string { return listPath + "/" + url.PathEscape(clientID) }

func (p pages) list(ctx context.Context, v *routes.Visit) error {
	list, err := p.List(ctx, v.Paging())
	if err != nil {
		return err
	}
	return v.Render("clients/list", struct {
		List     paging.List[Client]
		CanWrite bool
	}{list, rbac.Can(ctx, rbac.ClientWrite)})
}

func (pages) blank(_ context.Context, v *routes.Visit) error {
	var data page
	data.KindChoices, data.ProductChoices = presetChoices()
	return v.Render("clients/new", data)
}

func (p pages) create(ctx context.Context, v *routes.Visit) error {
	config, err := p.readNew(v)
	if err != nil {
		return err
	}
	created, err := p.Create(ctx, config)
	if err != nil {
		return err
	}
	return p.reveal(ctx, v, created)
}

func (p pages) reveal(ctx context.Context, v *routes.Visit, c WithSecret) (err error) {
	data := page{Client: c.Client, Path: pathOf(c.ClientID), Issuer: tenancy.Issuer(ctx), NewSecret: c.ClientSecret}
	if data.Recipe, err = p.recipe(ctx, &c.Config, c.ClientSecret); err != nil {
		return err
	}
	return v.Render("clients/ready", data)
}

func (p pages) show(template string) routes.Handler {
	return func(ctx context.Context, v *routes.Visit) error {
		client, err := p.Get(ctx, v.Param("id"))
		if err != nil {
			return err
		}
		data := page{
			Client: client, Path: pathOf(client.ClientID), Issuer: tenancy.Issuer(ctx), CanWrite: rbac.Can(ctx, rbac.ClientWrite),
			GrantChoices: grantChoices(), Mappings: mappingLines(client.ClaimMappings),
		}
		switch template {
		case "access":
			err = p.addChoices(ctx, &data)
		case "connect":
			data.KindChoices, data.ProductChoices = presetChoices()
			data.Recipe, err = p.recipe(ctx, &client.Config, "")
		case "settings", "problems":
			data.Problems, err = p.problems(ctx, &client)
		}
		if err != nil {
			return err
		}
		return v.Render("clients/"+template, data)
	}
}

// addChoices offers what the realm has, and whatever else the client already holds.
func (p pages) addChoices(ctx context.Context, data *page) error {
	audiences, scopes, err := p.offer(ctx)
	if err != nil {
		return err
	}
	var standard, roles []Choice
	for _, scope := range StandardScopes() {
		standard = append(standard, Choice{scope.Name, scope.Name, scope.Description})
	}
	policy, err := p.roles.Policy(ctx)
	if err != nil {
		return err
	}
	for _, role := range policy.AdminRoles() {
		roles = append(roles, Choice{role.Name, role.Name, role.Description})
	}
	data.ScopeChoices = including(append(standard, scopes...), data.Scopes)
	data.AudienceChoices, data.RoleChoices = including(audiences, data.Audiences), including(roles, data.AdminRoles)
	return nil
}

func including(choices []Choice, held []string) []Choice {
	for _, value := range held {
		if !slices.ContainsFunc(choices, func(c Choice) bool { return c.Value == value }) {
			choices = append(choices, Choice{Value: value, Label: value})
		}
	}
	return choices
}

func (p pages) save(tab string, read func(*routes.Visit, *Config) error) routes.Handler {
	return func(ctx context.Context, v *routes.Visit) error {
		client, err := p.Update(ctx, v.Param("id"), func(c *Config) error { return read(v, c) })
		if err != nil {
			return err
		}
		if client.Authentication == AuthSecret && len(client.Secrets) == 0 {
			return v.Redirect(pathOf(client.ClientID)+"/credentials", "Saved. Now generate a secret for this client.")
		}
		return v.Redirect(pathOf(client.ClientID)+tab, "Saved.")
	}
}

func (p pages) rotate(ctx context.Context, v *routes.Visit) error {
	overlap, err := v.Int("OverlapSeconds")
	if err != nil {
		return err
	}
	rotated, err := p.RotateSecret(ctx, v.Param("id"), overlap)
	if err != nil {
		return err
	}
	return p.reveal(ctx, v, rotated)
}

func (p pages) endRotation(ctx context.Context, v *routes.Visit) error {
	if err := p.EndRotation(ctx, v.Param("id")); err != nil {
		return err
	}
	return v.Redirect(pathOf(v.Param("id"))+"/credentials", "The previous secret no longer works.")
}

func (p pages) remove(ctx context.Context, v *routes.Visit) error {
	if err := refuse(v.Field("confirm") != v.Param("id"), "confirm", "Type the client ID to confirm."); err != nil {
		return err
	}
	if err := p.Delete(ctx, v.Param("id")); err != nil {
		return err
	}
	return v.Redirect(listPath, "The client was deleted.")
}
