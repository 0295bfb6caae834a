// Package manifest writes a realm's configuration as YAML, and makes a realm
// match such a file.
//
// An entry is laid over the thing of its name, so a field that is left out keeps
// its value. Only pruning deletes, and only within the sections that are there.
package manifest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"realmgate/internal/problem"
	"realmgate/internal/yamldoc"
	"realmgate/oauth/apps"
	"realmgate/oauth/clients"
	"realmgate/oauth/resources"
	"realmgate/oauth/saml"
	"realmgate/rbac"
	"realmgate/realms/federation"
	"realmgate/realms/imports"
	"realmgate/realms/limits"
	"realmgate/realms/login/policy"
	"realmgate/realms/settings"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const version = 1

// The sections that are named outside their own parts.
const (
	rolesField     = "Roles"
	groupsField    = "Groups"
	resourcesField = "Resources"
	clientsField   = "Clients"
	appsField      = "Apps"
	providersField = "Providers"
)

// Document is a manifest. A nil section is left out.
type Document struct {
	Version   int              `doc:"The version of this format, which is 1."`
	Slug      string           `doc:"The realm that the command applies it to. An upload applies to the realm that receives it."`
	Settings  *Settings        `doc:"The realm's look, lifetimes and mail server."`
	SignIn    *policy.SignIn   `doc:"Second factors, mailed links and registration."`
	Limits    *limits.Settings `doc:"Rate limits and lockout."`
	Roles     *[]rbac.RoleSpec
	Groups    *[]rbac.GroupSpec
	Resources *[]resources.NewResource
	Clients   *[]Client
	Providers *[]Provider
	Apps      *[]apps.Spec   `doc:"Launcher apps, which are approved by being listed."`
	SAMLApps  *[]saml.Config `json:"SamlApps"`
}

// Service exports and applies manifests through the services that own their parts.
type Service struct {
	Settings  *settings.Service
	SignIn    *policy.Service
	Limits    *limits.Service
	RBAC      *rbac.Service
	Resources *resources.Service
	Clients   *clients.Service
	Providers *federation.Service
	Apps      *apps.Service
	SAML      *saml.Service
	Founder   *imports.Founder
}

// parts are in an order in which each can name what the earlier ones made.
func (s *Service) parts() []part {
	return []part{
		s.settingsPart(), s.signInPart(), s.limitsPart(), s.roleSection(), s.appSection(), s.groupSection(),
		s.resourceSection(), s.clientSection(), s.providerSection(), s.samlAppSection(),
	}
}

// Schema returns the JSON Schema of a manifest.
func Schema() *yamldoc.Schema {
	schema := yamldoc.SchemaOf[Document]("Realmgate realm manifest")
	for section, key := range map[string]string{
		"Roles": "Name", "Groups": "Name", "Resources": "Audience", "Clients": "ClientId", "Providers": "Slug", "Apps": "Slug",
		"SamlApps": "EntityId",
	} {
		schema.Properties[section].Items.Required = []string{key}
	}
	return schema
}

// Export returns all that the caller may read, in an order that does not depend
// on how the realm came to be.
func (s *Service) Export(ctx context.Context) ([]byte, error) {
	document := Document{Version: version, Slug: tenancy.Current(ctx).Slug}
	var unread []string
	for _, p := range s.parts() {
		skipped, err := p.export(ctx, &document)
		if err != nil {
			return nil, err
		}
		if skipped != "" {
			unread = append(unread, skipped)
		}
	}
	content, err := yamldoc.Encode(document)
	if len(unread) > 0 {
		content = fmt.Appendf(nil, "# Left out for lack of permission: %s\n%s", strings.Join(unread, ", "), content)
	}
	return content, err
}

// Manifest is a file whose form has been checked.
type Manifest struct {
	root     yamldoc.Node
	document Document
}

// Slug returns the realm that the manifest names, or "".
func (m *Manifest) Slug() string { return strings.TrimSpace(m.document.Slug) }

// Read parses the one file of an input.
func Read(in imports.Input) (*Manifest, error) {
	file, err := in.One()
	if err != nil {
		return nil, err
	}
	var a application
	if a.root, err = yamldoc.Parse(file); err != nil {
		return nil, err
	}
	a.decode()
	return &a.Manifest, a.mistakes.Err()
}

func (a *application) decode() {
	a.blameAll(yamldoc.Decode(a.root, &a.document))
	if v := a.document.Version; v != 0 && v != version {
		a.blame(a.root.Blame("Version", "This release reads version 1."))
	}
}

// Options say how a manifest is applied.
type Options struct {
	// Prune deletes what the manifest's sections don't list.
	Prune bool
	// Local is nil for an upload.
	Local *Local
}

// application is one manifest being applied.
type application struct {
	Manifest
	Options
	report   *imports.Report
	mistakes imports.Mistakes
	// clientSecrets are the hashes of those that are new, by client ID.
	clientSecrets map[string]clients.ImportedSecret
	// keepName is set when a new realm was given a name other than its template's.
	keepName bool
	// founding is set when the manifest is the template of a new realm.
	founding bool
	// following is set when the manifest comes of a blueprint.
	following *following
	// guessed holds the places whose values were made up to try a blueprint, and so prove nothing.
	guessed map[string]bool
	// lockedOut is set once a lock has refused an entry.
	lockedOut bool
}

// Apply makes the current realm match a manifest.
func (s *Service) Apply(ctx context.Context, m *Manifest, in imports.Input, options Options) (*imports.Report, error) {
	return s.apply(ctx, in, &application{Manifest: *m, Options: options})
}

// Create makes a realm from a manifest, in the control plane's context.
func (s *Service) Create(ctx context.Context, m *Manifest, in imports.Input, realm imports.NewRealm, local *Local) (*imports.RealmReport, error) {
	var name string
	if m.document.Settings != nil {
		name = m.document.Settings.DisplayName
	}
	return s.Founder.Found(ctx, realm, name, in, func(ctx context.Context, in imports.Input) (*imports.Report, error) {
		return s.apply(ctx, in, &application{Manifest: *m, Options: Options{Local: local}, keepName: realm.DisplayName != "", founding: true})
	})
}

func (s *Service) apply(ctx context.Context, in imports.Input, a *application) (*imports.Report, error) {
	if err := s.hashClientSecrets(ctx, a); err != nil {
		return nil, err
	}
	return imports.Run(ctx, "manifest.apply", in, func(ctx context.Context, report *imports.Report) error {
		a.report = report
		if err := a.each(ctx, s.parts(), part.apply); err != nil || !a.Prune {
			return err
		}
		kept, parts := report.Count(), s.parts()
		slices.Reverse(parts)
		if err := a.each(ctx, parts, part.prune); err != nil || report.Count() == kept {
			return err
		}
		// Applying again finds any entry that names something which was just pruned.
		a.report, a.clientSecrets = imports.NewReport(true), nil
		return a.each(ctx, s.parts(), part.apply)
	})
}

func (a *application) each(ctx context.Context, parts []part, do func(part, context.Context, *application) error) error {
	for _, p := range parts {
		if err := do(p, ctx, a); err != nil {
			return err
		}
	}
	err := a.mistakes.Err()
	if a.lockedOut {
		problem.From(err).Code = codeLocked
	}
	return err
}

// errSame undoes a write that, once tidied, was what the realm already had.
var errSame = errors.New("the write changed nothing")

func (a *application) updated(kind, name string, fields []audit.Change) error {
	if a.report.Add(imports.Update, kind, name, fields...); len(fields) == 0 {
		return errSame
	}
	return nil
}

// try runs a step, and notes its refusal as a mistake at the node.
func (a *application) try(ctx context.Context, node yamldoc.Node, step func() error) error {
	failure, err := tenancy.Attempt(ctx, step)
	if err != nil || errors.Is(failure, errSame) {
		return err
	}
	return a.check(node, failure)
}

// check notes an error that the manifest's author can fix, and returns any other.
func (a *application) check(node yamldoc.Node, err error) error {
	if err == nil || !imports.Fixable(err) {
		return err
	}
	refusal := problem.From(err)
	onGuess := func(field problem.Field) bool { return a.guessed[yamldoc.Place(node.Blame(field.Name, "").Field)] }
	if len(refusal.Fields) > 0 && !slices.ContainsFunc(refusal.Fields, func(field problem.Field) bool { return !onGuess(field) }) {
		return nil
	}
	a.lockedOut = a.lockedOut || refusal.Code == codeLocked
	a.mistakes.Refused(refusal, func(field string) (int, string) { return place(node.Blame(field, "")) })
	return nil
}

func (a *application) blameAll(mistakes []yamldoc.Mistake) {
	for _, mistake := range mistakes {
		a.blame(mistake)
	}
}

func (a *application) blame(mistake yamldoc.Mistake) {
	line, where := place(mistake)
	a.mistakes.Add(line, where, mistake.Detail)
}

func place(m yamldoc.Mistake) (int, string) {
	return m.Line, strings.TrimSuffix(fmt.Sprintf("line %d, %s", m.Line, m.Field), ", ")
}
