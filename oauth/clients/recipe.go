package clients

import (
	"cmp"
	"context"
	"crypto/rand"
	"embed"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"text/template"

	"realmgate/internal/hostsfile"
	"realmgate/tenancy"
)

// secretPlaceholder stands for a secret that can't be shown again.
const secretPlaceholder = "YOUR_CLIENT_SECRET"

// Each recipe is a template of parts, each under a line "== title". The part "notes" has one a line.
//
//go:embed recipes
var recipes embed.FS

// Recipe is an app's own configuration, filled in for one client.
type Recipe struct {
	Preset  string
	Label   string
	Parts   []RecipePart `nullable:"false" doc:"The client's secret appears as YOUR_CLIENT_SECRET."`
	Notes   []string     `nullable:"false"`
	Relaxed []string     `nullable:"false" doc:"Where the client is less strict than the defaults."`
}

// RecipePart is a file, a command or an address.
type RecipePart struct{ Title, Text string }

// ingredients is the data of a recipe's template.
type ingredients struct {
	*Config
	Issuer, IssuerHost, Secret string
	// App is the app's address, without a final slash.
	App, RedirectURI string
	// AskFor is the scopes that the app should ask for.
	AskFor []string
	// RenewSeconds is when an access token has most of its life behind it.
	RenewSeconds int
}

// SignOutURL asks the person, ends their session and returns them to the app.
func (in ingredients) SignOutURL() string {
	params := url.Values{"client_id": {in.ClientID}}
	if len(in.PostLogoutRedirectURIs) > 0 {
		params.Set("post_logout_redirect_uri", in.PostLogoutRedirectURIs[0])
	}
	return in.Issuer + "/connect/logout?" + params.Encode()
}

// recipe takes the client's secret if it was just made.
func (s *Service) recipe(ctx context.Context, c *Config, secret string) (Recipe, error) {
	p, _ := findPreset(c.Preset) // a client without one gets the general recipe
	r := Recipe{Preset: c.Preset, Label: p.label, Parts: []RecipePart{}, Notes: []string{}, Relaxed: c.relaxations()}
	general, err := s.settings.General.Get(ctx)
	if err != nil {
		return r, err
	}
	issuer, err := url.Parse(tenancy.Issuer(ctx))
	if err != nil {
		return r, err
	}
	in := ingredients{
		Config: c, Issuer: issuer.String(), IssuerHost: issuer.Host, Secret: cmp.Or(secret, secretPlaceholder),
		RenewSeconds: max(1, int(c.lifetimesIn(general).Access.Seconds())*4/5),
		AskFor: slices.DeleteFunc([]string{"openid", "profile", "email", "groups"}, func(s string) bool {
			return !slices.Contains(c.Scopes, s)
		}),
	}
	file := "general"
	if p.name != "" && p.hint == "" {
		if file = p.name; !in.locate(p.callback) {
			r.Notes = append(r.Notes, p.label+" returns to "+in.RedirectURI+". Add that to the redirect URIs, with the app's real address.")
		}
	}
	if err := r.fill(file, in); err != nil {
		return r, err
	}
	if command := hostsfile.Command(in.Issuer); command != "" {
		r.Parts = append(r.Parts, RecipePart{hostsfile.Title, command})
	}
	return r, nil
}

// locate finds the app's address from its redirect URIs, and reports whether one has the product's path.
func (in *ingredients) locate(callback string) bool {
	in.App = "https://app.example.com"
	i := slices.IndexFunc(in.RedirectURIs, func(uri string) bool { return strings.HasSuffix(uri, callback) })
	if i >= 0 {
		in.App = strings.TrimSuffix(in.RedirectURIs[i], callback)
	} else if len(in.RedirectURIs) > 0 {
		in.App = cmp.Or(originOf(in.RedirectURIs[0]), in.App)
	}
	in.RedirectURI = in.App + callback
	return i >= 0
}

func (r *Recipe) fill(file string, in ingredients) error {
	parsed, err := template.New(file+".txt").Funcs(template.FuncMap{
		// q suits YAML, TOML, JavaScript and Apache alike, since all values are ASCII without control characters.
		"q":      strconv.Quote,
		"sh":     func(s string) string { return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'" },
		"join":   strings.Join,
		"secure": func(address string) bool { return strings.HasPrefix(address, "https:") },
		"random": func() string { return (rand.Text() + rand.Text())[:43] }, // also 32 bytes in base64, as some products want
	}).ParseFS(recipes, "recipes/"+file+".txt")
	if err != nil {
		return err
	}
	var filled strings.Builder
	if err := parsed.Execute(&filled, in); err != nil {
		return err
	}
	for _, part := range strings.Split("\n"+filled.String(), "\n== ")[1:] {
		title, body, _ := strings.Cut(strings.TrimSpace(part), "\n")
		if title == "notes" {
			r.Notes = append(r.Notes, strings.Split(body, "\n")...)
		} else {
			r.Parts = append(r.Parts, RecipePart{title, body})
		}
	}
	return nil
}
