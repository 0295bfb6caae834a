package manifest

import (
	"cmp"
	"context"
	"strings"

	"realmgate/internal/mailer"
	"realmgate/internal/secret"
	"realmgate/internal/yamldoc"
	"realmgate/rbac"
	"realmgate/realms/imports"
	"realmgate/realms/limits"
	"realmgate/realms/login/policy"
	"realmgate/realms/settings"
	"realmgate/templates/locales"
	"realmgate/tenancy/audit"
)

const kindSettings = "settings"

// Settings is the realm's look, lifetimes and mail server.
type Settings struct {
	DisplayName                 string
	Color                       string `doc:"#rrggbb, or empty for the default."`
	SessionLifetimeSeconds      settings.Seconds
	AccessTokenLifetimeSeconds  settings.Seconds
	RefreshTokenIdleSeconds     settings.Seconds
	RefreshTokenLifetimeSeconds settings.Seconds
	SMTP                        SMTP   `json:"Smtp"`
	Logo                        string `doc:"The image in base64, or empty for none."`

	TermsURL      string `json:"TermsUrl"`
	PrivacyURL    string `json:"PrivacyUrl"`
	DefaultLocale string
	Locales       *[]string      `doc:"The languages that are offered, such as en, de or pt-BR."`
	Texts         *locales.Texts `doc:"The realm's own wording, by language and then by key."`
}

// SMTP is the realm's own mail server. Without a Host it uses the deployment's.
type SMTP struct {
	Host        string
	Port        int             `doc:"0 means the usual port."`
	Security    mailer.Security `doc:"starttls (the default), tls or none."`
	Username    string
	Password    *Secret
	FromAddress string
	FromName    string
	HeloName    string `json:",omitempty"`

	OAuthTokenURL string `json:"OAuthTokenUrl,omitempty" doc:"Password is then the client's secret. A refresh token is set in the console."`
	OAuthClientID string `json:"OAuthClientId,omitempty"`
	OAuthScope    string `json:",omitempty"`
}

// single is a part that every realm has exactly one of.
type single[T any] struct {
	field string
	slot  func(*Document) **T
	get   func(context.Context) (T, error)
	// prepare, if set, takes the secret out of wanted, and returns it if it is a new one.
	prepare func(ctx context.Context, a *application, before, wanted *T) (newSecret *string, err error)
	set     func(ctx context.Context, wanted *T, newSecret *string) error
	known   known
}

func (s single[T]) about() kind {
	return kind{field: s.field, noun: kindSettings, single: true, read: rbac.SettingsRead, known: s.known}
}

func (single[T]) prune(context.Context, *application) error { return nil }

func (s single[T]) export(ctx context.Context, into *Document) (skipped string, err error) {
	if !rbac.Can(ctx, rbac.SettingsRead) {
		return s.field, nil
	}
	value, err := s.get(ctx)
	*s.slot(into) = &value
	return "", err
}

func (s single[T]) apply(ctx context.Context, a *application) error {
	node, there := a.root.Get(s.field)
	if a.following != nil {
		there = !a.following.idle(s.field)
	}
	if !there {
		return nil
	}
	if len(node.Keys()) == 0 && a.following != nil { // the blueprint has dropped the part, so there is no line to blame
		return a.try(ctx, a.root, func() error { return s.reconcile(ctx, a, node) })
	}
	return a.try(ctx, node, func() error { return s.reconcile(ctx, a, node) })
}

func (s single[T]) reconcile(ctx context.Context, a *application, node yamldoc.Node) error {
	if err := rbac.Require(ctx, rbac.SettingsRead); err != nil {
		return err
	}
	before, err := s.get(ctx)
	wanted, saved := before, func(*T) {}
	if a.following == nil {
		yamldoc.Decode(node, &wanted)
	} else if err == nil {
		wanted, saved, err = s.steer(ctx, a, node, &before)
	}
	var newSecret *string
	if err == nil && s.prepare != nil {
		newSecret, err = s.prepare(ctx, a, &before, &wanted)
	}
	if err != nil {
		return err
	}
	if newSecret == nil && len(audit.Diff(&before, &wanted)) == 0 {
		a.report.Add(imports.Keep, kindSettings, s.field)
		saved(&before)
		return nil
	}
	if err := s.set(ctx, &wanted, newSecret); err != nil {
		return err
	}
	after, err := s.get(ctx)
	if err != nil {
		return err
	}
	saved(&after)
	fields := audit.Diff(&before, &after)
	if newSecret != nil {
		fields = append(fields, audit.SecretChanged("Smtp.Password"))
	}
	return a.updated(kindSettings, s.field, fields)
}

func (s *Service) settingsPart() part {
	return single[Settings]{
		field: "Settings", slot: func(d *Document) **Settings { return &d.Settings }, get: s.getSettings, prepare: s.prepareSettings,
		known: known{page: "/admin/settings"},
		set: func(ctx context.Context, w *Settings, password *string) error {
			m := &w.SMTP
			_, err := s.Settings.Update(ctx, settings.Patch{
				DisplayName: &w.DisplayName, Color: &w.Color, Logo: &w.Logo,
				TermsURL: &w.TermsURL, PrivacyURL: &w.PrivacyURL, DefaultLocale: &w.DefaultLocale, Locales: w.Locales, Texts: w.Texts,
				SessionLifetimeSeconds: &w.SessionLifetimeSeconds, AccessTokenLifetimeSeconds: &w.AccessTokenLifetimeSeconds,
				RefreshTokenIdleSeconds: &w.RefreshTokenIdleSeconds, RefreshTokenLifetimeSeconds: &w.RefreshTokenLifetimeSeconds,
				SMTP: &settings.SMTPPatch{
					Host: &m.Host, Port: &m.Port, Security: &m.Security, Username: &m.Username, Password: password, FromAddress: &m.FromAddress, FromName: &m.FromName,
					HeloName: &m.HeloName, OAuthTokenURL: &m.OAuthTokenURL, OAuthClientID: &m.OAuthClientID, OAuthScope: &m.OAuthScope,
				},
			})
			return err
		},
	}
}

func (s *Service) getSettings(ctx context.Context) (Settings, error) {
	got, err := s.Settings.Get(ctx)
	if err != nil {
		return Settings{}, err
	}
	logo, err := s.Settings.Logo(ctx)
	m := got.SMTP
	return Settings{
		DisplayName: got.DisplayName, Color: got.Color, Logo: logo,
		TermsURL: got.TermsURL, PrivacyURL: got.PrivacyURL, DefaultLocale: got.DefaultLocale, Locales: got.Locales, Texts: got.Texts,
		SessionLifetimeSeconds: got.SessionLifetimeSeconds, AccessTokenLifetimeSeconds: got.AccessTokenLifetimeSeconds,
		RefreshTokenIdleSeconds: got.RefreshTokenIdleSeconds, RefreshTokenLifetimeSeconds: got.RefreshTokenLifetimeSeconds,
		SMTP: SMTP{
			Host: m.Host, Port: m.Port, Security: m.Security, Username: m.Username, FromAddress: m.FromAddress, FromName: m.FromName,
			HeloName: m.HeloName, OAuthTokenURL: m.OAuthTokenURL, OAuthClientID: m.OAuthClientID, OAuthScope: m.OAuthScope,
		},
	}, err
}

func (s *Service) prepareSettings(ctx context.Context, a *application, before, wanted *Settings) (*string, error) {
	if a.keepName {
		wanted.DisplayName = before.DisplayName
	}
	given := wanted.SMTP.Password
	if wanted.SMTP.Password = nil; given == nil {
		if wanted.SMTP.Username != "" && before.SMTP.Username == "" {
			a.report.Note(imports.Altered, kindSettings, "Smtp", "The manifest gives a user name but no password, so the server is not used yet.",
				"Add it as Password and apply the manifest again, or enter it in the console.")
		}
		return nil, nil
	}
	if err := settings.MayRouteMail(ctx); err != nil {
		return nil, err
	}
	password, err := given.resolve(a.Local, "Smtp.Password")
	if err != nil {
		return nil, err
	}
	server, _, err := s.Settings.MailServer(ctx)
	if server != nil && secret.Equal(server.Password, password) && sameAccount(before.SMTP, &wanted.SMTP) {
		return nil, nil
	}
	return &password, err
}

// sameAccount also gives wanted the spelling of the stored account, where a manifest
// can say the same in another way.
func sameAccount(stored SMTP, wanted *SMTP) bool {
	security := cmp.Or(wanted.Security, mailer.StartTLS)
	same := strings.EqualFold(stored.Host, wanted.Host) && stored.Security == security &&
		stored.Port == cmp.Or(wanted.Port, security.DefaultPort()) && stored.Username == wanted.Username &&
		stored.OAuthTokenURL == wanted.OAuthTokenURL && stored.OAuthClientID == wanted.OAuthClientID && stored.OAuthScope == wanted.OAuthScope
	if same {
		wanted.Host, wanted.Port, wanted.Security = stored.Host, stored.Port, stored.Security
	}
	return same
}

func (s *Service) signInPart() part {
	return single[policy.SignIn]{
		field: "SignIn", slot: func(d *Document) **policy.SignIn { return &d.SignIn }, get: s.SignIn.Get,
		known: known{target: "sign-in", page: "/admin/sign-in"},
		set: func(ctx context.Context, w *policy.SignIn, _ *string) error {
			_, err := s.SignIn.Update(ctx, policy.Change{
				RequireSecondFactor: &w.RequireSecondFactor, MailedLinks: &w.MailedLinks,
				SelfRegistration: &w.SelfRegistration, AllowedEmailDomains: &w.AllowedEmailDomains,
			})
			return err
		},
	}
}

func (s *Service) limitsPart() part {
	return single[limits.Settings]{
		field: "Limits", slot: func(d *Document) **limits.Settings { return &d.Limits },
		known: known{target: "limits", page: "/admin/limits"},
		get:   func(ctx context.Context) (limits.Settings, error) { return s.Limits.Section(ctx).Get(ctx) },
		set: func(ctx context.Context, wanted *limits.Settings, _ *string) error {
			_, err := s.Limits.Update(ctx, func(stored *limits.Settings) error { *stored = *wanted; return nil })
			return err
		},
	}
}
