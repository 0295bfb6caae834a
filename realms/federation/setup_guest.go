package federation

import (
	"cmp"
	"context"
	"errors"
	"net/url"
	"strconv"

	"realmgate/internal/problem"
	"realmgate/internal/secret"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/login"
	"realmgate/realms/scim"
	"realmgate/realms/users"
	"realmgate/templates"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

var (
	errSetupOver = problem.NotFound("SetupLink.Invalid",
		"This link has expired, was withdrawn, or its set-up is finished. Ask the admin who sent it.")
	errSetupShut = problem.Conflict("SetupLink.Closed", "This is now with the admin, so it can't be changed here.")
	errNoDraft   = problem.Conflict("SetupLink.Empty", "Save a connection first.")
)

// guest is a visitor with a set-up link that works.
type guest struct {
	*setupRow
	token string
	// draft is nil until a connection is saved.
	draft *record
}

type guestHandler func(context.Context, *routes.Visit, guest) error

type setupPage struct {
	providerPage
	Token string
	Link  setupLink
	// Chosen is set once there is a kind of provider to show the form for.
	Chosen, Open, OffersSCIM bool
}

// setupSecret is the page that shows a SCIM token, once.
type setupSecret struct{ BaseURL, Token, Back string }

type setupResult struct {
	testPage
	Back string
}

func setupAddress(token string) string {
	return setupPath + "?" + url.Values{"token": {token}}.Encode()
}

func (s *Service) mountSetupGuest(r *routes.Router) {
	show := s.asGuest(s.showSetup)
	post := func(path, name string, access routes.Access) routes.Route {
		return routes.Post(setupPath+path, "setup_link."+name, access).SecretURL()
	}
	r.Page(routes.Get(setupPath, "setup_link.open", routes.Anyone()).SecretURL(), show)
	// Metadata can be larger than the form of an anonymous page may be. The token stands in for the check of the origin.
	r.Form(post("/connection", "prepare", routes.Protocol()), s.asGuest(s.saveDraft), show)
	r.Form(post("/discard", "discard", routes.Anyone()), s.asGuest(s.discardDraft), show)
	r.Form(post("/test", "test", routes.Anyone()).ReadOnly(), s.asGuest(s.testDraft), show)
	r.Form(post("/scim", "prepare_scim", routes.Anyone()), s.asGuest(s.prepareSCIM), show)
	r.Form(post("/submit", "submit", routes.Anyone()), s.asGuest(s.submitSetup), show)
}

func (s *Service) admitGuest(ctx context.Context, token string) (g guest, err error) {
	g.setupRow, err = findSetupLink(ctx, "token_hash", secret.Hash(token))
	if errors.Is(err, errNoSetupLink) || (err == nil && (g.State == setupApproved || !g.ExpiresAt.After(tenancy.Now(ctx)))) {
		return g, errSetupOver
	} else if err != nil {
		return g, err
	}
	g.token = token
	g.draft, err = s.preparedBy(ctx, g.setupRow)
	return g, err
}

func (s *Service) asGuest(handle guestHandler) routes.Handler {
	return func(ctx context.Context, v *routes.Visit) error {
		g, err := s.admitGuest(ctx, cmp.Or(v.Field("token"), v.Query("token")))
		if err != nil {
			return err
		}
		return handle(audit.WithActor(ctx, audit.Actor{Type: audit.Service, Subject: "setup:" + g.ID, Name: "Set-up link " + g.Name}), v, g)
	}
}

// acting passes the checks of rights. Use it only for the link's draft, which is off and maps
// nothing: the same checks are made of the admin who turns it on.
func (l *setupRow) acting(ctx context.Context, as audit.Actor) context.Context {
	return audit.WithActor(rbac.WithPrincipal(ctx,
		&rbac.Principal{Access: rbac.Everything(ctx), Credential: "setup-link", ClientID: l.ID}), as)
}

// changing runs a change under the realm's lock, if the link is still open and has the provider that it had.
func (s *Service) changing(ctx context.Context, g guest, action string, change func(context.Context, guest) error) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.Lock(ctx); err != nil {
			return err
		}
		now, err := s.admitGuest(ctx, g.token)
		switch {
		case err != nil:
			return err
		case now.State != setupOpen:
			return errSetupShut
		case now.ProviderID != g.ProviderID:
			return errChanged
		}
		if err := change(ctx, now); err != nil {
			return err
		}
		return now.save(ctx, action)
	})
}

func (g guest) mayEdit() bool { return g.State == setupOpen && (g.draft == nil || g.holds(g.draft)) }

// freeSlug picks a new provider's slug before it is saved, since the addresses to copy have it in them.
func (s *Service) freeSlug(ctx context.Context, preset string) (string, error) {
	base := cmp.Or(preset, "sso")
	for n, slug := 2, base; ; n, slug = n+1, base+"-"+strconv.Itoa(n) {
		if taken, err := s.first(ctx, func(p *record) bool { return p.Slug == slug }); taken == nil {
			return slug, err
		}
	}
}

func (s *Service) showSetup(ctx context.Context, v *routes.Visit, g guest) (err error) {
	p, kind, preset := g.draft, v.Request.FormValue("Kind"), v.Request.FormValue("Preset")
	if p == nil {
		p = &record{}
		if _, err := s.chooseKind(p, nil, ProviderInput{Kind: new(Kind(kind)), Preset: &preset}); err != nil {
			return err
		}
		if p.Slug, err = s.freeSlug(ctx, p.Preset); err != nil {
			return err
		}
	}
	page := setupPage{
		providerPage: newProviderPage(ctx, p), Token: g.token, Link: g.view(ctx),
		Chosen: g.draft != nil || kind+preset != "", Open: g.State == setupOpen, OffersSCIM: s.SCIM != nil,
	}
	page.Presets, page.CanWrite = presets(), g.mayEdit()
	if page.Proven, err = isProven(ctx, p); err != nil {
		return err
	}
	v.AllowFormRedirects()
	return v.Render("providers/setup", page)
}

// saveDraft takes the connection and the domains from the form, and nothing that says what anybody gets.
func (s *Service) saveDraft(ctx context.Context, v *routes.Visit, g guest) error {
	typed, err := readForm(v)
	if err != nil {
		return err
	}
	if !g.mayEdit() {
		return errSetupShut
	}
	in := ProviderInput{
		Name: typed.Name, Kind: typed.Kind, Issuer: typed.Issuer, ClientID: typed.ClientID, ClientSecret: typed.ClientSecret,
		Scopes:  typed.Scopes,
		Domains: typed.Domains, ConnectionInput: typed.ConnectionInput, Enabled: new(false),
	}
	if in.LDAP != nil {
		in.LDAP.SyncMinutes = nil
	}
	if g.draft == nil {
		slug, err := s.freeSlug(ctx, v.Field("Preset"))
		if in.Slug, in.Preset = &slug, new(v.Field("Preset")); err != nil {
			return err
		}
	}
	p, verified, err := s.prepare(g.acting(ctx, audit.ActorOf(ctx)), g.draft, in, true)
	if err != nil {
		return err
	}
	err = s.changing(ctx, g, "setup_link.prepare", func(ctx context.Context, now guest) error {
		now.ProviderID, now.ProviderVersion = p.ID, &p.UpdatedAt
		return s.commit(g.acting(ctx, audit.ActorOf(ctx)), g.draft, p, verified)
	})
	return v.Finish(err, setupAddress(g.token), p.Name+" answered correctly and is saved. Test it next.")
}

func (s *Service) discardDraft(ctx context.Context, v *routes.Visit, g guest) error {
	err := s.changing(ctx, g, "setup_link.discard", func(ctx context.Context, now guest) error {
		if !now.holds(now.draft) {
			return errSetupShut
		}
		now.ProviderID, now.ProviderVersion = "", nil
		return s.Delete(g.acting(ctx, audit.ActorOf(ctx)), now.draft.ID)
	})
	return v.Finish(err, setupAddress(g.token), "The connection is removed.")
}

func (s *Service) testDraft(ctx context.Context, v *routes.Visit, g guest) error {
	if !g.holds(g.draft) {
		return errNoDraft
	}
	if g.draft.takesPassword() {
		typed := directoryCredentials{v.Field("UserName"), v.Field("Password")}
		who, err := s.authenticateForCaller(g.acting(ctx, audit.ActorOf(ctx)), g.draft.testing(), typed)
		if err != nil {
			return err
		}
		return s.showGuestResult(ctx, v, g.draft, g.token, who)
	}
	request := authRequest{Intent: login.Intent{ReturnTo: setupAddress(g.token)}, SetupToken: g.token}
	address, err := s.beginRedirect(ctx, g.draft, request)
	return v.Finish(err, address, "")
}

// showGuestResult shows only what the provider said. Which account that leads to is not for a guest to learn.
func (s *Service) showGuestResult(ctx context.Context, v *routes.Visit, p *record, token string, who connector.Identity) error {
	g, err := s.admitGuest(ctx, token)
	if err != nil || g.ProviderID != p.ID {
		return cmp.Or[error](err, errSetupOver)
	}
	return v.Render("providers/setup_result", setupResult{testPage{p.view(ctx), p.said(who)}, setupAddress(token)})
}

func (s *Service) prepareSCIM(ctx context.Context, v *routes.Visit, g guest) error {
	page := setupSecret{BaseURL: scim.BaseURL(ctx), Back: setupAddress(g.token)}
	err := s.changing(ctx, g, "setup_link.prepare_scim", func(ctx context.Context, now guest) (err error) {
		if s.SCIM == nil {
			return errSetupShut
		}
		name := now.Name
		if now.draft != nil {
			name = now.draft.Name
		}
		now.DirectoryID, page.Token, err = s.SCIM.Prepare(ctx, name, now.DirectoryID)
		return err
	})
	if err != nil {
		return err
	}
	return v.Render("providers/setup_scim", page)
}

func (s *Service) submitSetup(ctx context.Context, v *routes.Visit, g guest) error {
	err := s.changing(ctx, g, "setup_link.submit", func(ctx context.Context, now guest) error {
		if now.State = setupSubmitted; now.draft == nil && now.DirectoryID == "" {
			return errNoDraft
		}
		admin, err := s.Users.Get(ctx, now.CreatedBy)
		if errors.Is(err, users.ErrNotFound) || (err == nil && admin.Email == "") {
			return nil
		} else if err != nil {
			return err
		}
		const subject = "A set-up waits for your approval"
		return s.Outbox.Queue(ctx, admin.Email, templates.Mail{
			Subject: subject, Heading: subject, Paragraphs: []string{"The holder of the set-up link " + now.Name + " has finished."},
			ActionLabel: "Review it", ActionURL: tenancy.PrimaryOrigin(ctx) + setupConsolePath + "/" + now.ID,
		}, now.ExpiresAt.Add(SetupLinkKept))
	})
	return v.Finish(err, setupAddress(g.token), "It is sent for approval.")
}
