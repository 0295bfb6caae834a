package realms

import (
	"context"
	"regexp"
	"slices"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/invites"
	"realmgate/realms/quotas"
	"realmgate/realms/users"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	maxDisplayNameLength = 100
	maxDescriptionLength = 500
)

var slugPattern = regexp.MustCompile(`^[a-z][a-z0-9-]{1,61}[a-z0-9]$`)

// NewRealm is what a realm is created from.
type NewRealm struct {
	Slug         string `required:"true" doc:"3 to 63 lower-case letters, digits and hyphens. It can never change."`
	DisplayName  string `required:"true"`
	Description  string
	Domains      []string          `doc:"Defaults to <slug>.<base domain>."`
	Server       string            `doc:"The database server. Defaults to the one with the fewest realms."`
	InitialAdmin users.Profile     `doc:"UserName and Email are required, unless InviteLater is set."`
	InviteLater  bool              `doc:"Create the realm without an admin. Invite one with resend-bootstrap-invite."`
	Metadata     map[string]string `doc:"The operator's notes, such as a plan or a customer ID."`
	Blueprint    string            `doc:"The name of a blueprint, whose latest version fills the realm."`
	// ReturnTo is where the first admin's invite ends. The API has it within InitialAdmin.
	ReturnTo string       `json:"-"`
	Quotas   quotas.Patch `doc:"0 is no limit, and -1 leaves a quota to the blueprint or the default."`
}

// Created is a new realm and its admin's link, which is not shown again.
type Created struct {
	Realm              Realm
	InitialAdminInvite invites.Invite `json:",omitzero" doc:"Absent with InviteLater."`
	Secrets            []Secret       `nullable:"false" doc:"The client secrets that the blueprint generated."`
}

// Create makes a realm and invites its first admin.
func (s *Service) Create(ctx context.Context, in NewRealm) (Created, error) {
	realm, err := s.plan(in)
	if err := problem.Join(err, in.cleanAdmin()); err != nil {
		return Created{}, err
	}
	var assignment Assignment
	if text.Clean(in.Blueprint) != "" {
		if assignment, err = s.assign(ctx, in.Blueprint); err == nil {
			err = assignment.Enlist(&realm)
		}
		if err != nil {
			return Created{}, err
		}
	}
	created := Created{Secrets: []Secret{}}
	created.Realm, err = s.build(ctx, realm, func(ctx context.Context) (err error) {
		if realm = *tenancy.Current(ctx); assignment != nil {
			secrets, err := assignment.Apply(ctx, &realm, true)
			if created.Secrets = append(created.Secrets, secrets...); err != nil {
				return err
			}
		}
		if err = s.leadFirstAdmin(ctx, in.ReturnTo); err == nil && !in.InviteLater {
			created.InitialAdminInvite, err = s.invites.IssueInitial(ctx, in.InitialAdmin)
		}
		return err
	})
	if err != nil {
		return Created{}, err
	}
	if assignment != nil {
		assignment.Note(ctx, &realm)
	}
	return created, nil
}

func (in *NewRealm) cleanAdmin() error {
	switch named := in.InitialAdmin != (users.Profile{}); {
	case named && !in.InviteLater:
		return in.InitialAdmin.Clean("InitialAdmin.", true)
	case !named && !in.InviteLater:
		return problem.Invalid("Request.Invalid",
			"Give the first admin's user name and email, or choose to invite them later.").On("InitialAdmin")
	case named:
		return problem.Invalid("Request.Invalid", "Either name the first admin or invite them later, not both.").On("InviteLater")
	}
	return nil
}

// CreateWith makes a realm that fill completes before anybody can reach it. It
// ignores InitialAdmin and Blueprint. If fill fails, nothing remains.
func (s *Service) CreateWith(ctx context.Context, in NewRealm, fill Seeder) (Realm, error) {
	realm, err := s.plan(in)
	if err != nil {
		return Realm{}, err
	}
	return s.build(ctx, realm, fill)
}

// EnsureSystem creates the system realm unless it exists. Of nodes that boot
// together one wins, and the others drop what they had prepared.
func (s *Service) EnsureSystem(ctx context.Context) error {
	if _, err := s.store.Find(ctx, tenancy.SystemSlug); !problem.HasCode(err, "Realm.NotFound") {
		return err
	}
	seeders := s.startSeeders()
	draft, err := s.store.Prepare(ctx, tenancy.Realm{
		Slug: tenancy.SystemSlug, DisplayName: "Realmgate", Description: "The control plane.",
		Domains: []string{"system.localhost", "localhost", "127.0.0.1"}, PrimaryDomain: "localhost",
	})
	if err != nil {
		return err
	}
	defer draft.Close(ctx)
	inSystem, err := s.seed(ctx, draft, seeders)
	if err == nil {
		err = activate(inSystem, draft)
	}
	if problem.HasCode(err, "Realm.SlugTaken") {
		return s.store.Refresh(ctx)
	}
	return err
}

func (s *Service) plan(in NewRealm) (tenancy.Realm, error) {
	realm := tenancy.Realm{Slug: text.Clean(in.Slug), DisplayName: in.DisplayName, Description: in.Description, Server: text.Clean(in.Server)}
	slugErr := CheckSlug(realm.Slug)
	var domainErr error
	if domains := text.CleanList(in.Domains); len(domains) > 0 {
		domainErr = SetDomains(&realm, domains)
	} else if slugErr == nil {
		domainErr = SetDomains(&realm, []string{realm.Slug + "." + s.store.Settings.BaseDomain})
	}
	return realm, problem.Join(slugErr, cleanNames(&realm), domainErr, setMetadata(&realm, in.Metadata), quotas.Set(&realm, in.Quotas))
}

func (s *Service) build(ctx context.Context, realm tenancy.Realm, fill Seeder) (Realm, error) {
	if err := rbac.Require(ctx, rbac.RealmWrite); err != nil && !rbac.Can(ctx, rbac.RealmCreate) {
		return Realm{}, err
	}
	if err := s.store.CheckFree(ctx, &realm); err != nil {
		return Realm{}, err
	}
	seeders := s.startSeeders()
	draft, err := s.store.Prepare(ctx, realm)
	if err != nil {
		return Realm{}, err
	}
	defer draft.Close(ctx)
	if _, err = s.seed(ctx, draft, append(seeders, fill)); err == nil {
		err = activate(ctx, draft)
	}
	if err == nil {
		s.refreshNote(s.store.Enter(ctx, draft.Realm))
	}
	return describe(draft.Realm), err
}

func (s *Service) startSeeders() []Seeder {
	seeders := make([]Seeder, len(s.seeders))
	for i, start := range s.seeders {
		seeders[i] = start()
	}
	return seeders
}

func (s *Service) seed(ctx context.Context, draft *tenancy.Draft, seeders []Seeder) (context.Context, error) {
	ctx = rbac.AsOperator(s.store.Enter(ctx, draft.Realm))
	for _, seed := range seeders {
		if err := seed(ctx); err != nil {
			return ctx, err
		}
	}
	return ctx, nil
}

func activate(inSystem context.Context, draft *tenancy.Draft) error {
	return tenancy.Tx(inSystem, func(ctx context.Context) error {
		if err := audit.Hold(ctx); err != nil {
			return err
		}
		if err := checkUpgraded(ctx, &tenancy.Realm{}, draft.Realm); err != nil {
			return err
		}
		if err := draft.Activate(ctx); err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: "realm.create", Target: target(draft.Realm), Changes: audit.Diff(nil, new(describe(draft.Realm)))})
	})
}

// CheckSlug refuses a slug that a new realm can't have.
func CheckSlug(slug string) error {
	if !slugPattern.MatchString(slug) {
		return problem.Invalid("Realm.SlugInvalid",
			"The slug must have 3 to 63 lower-case letters, digits or hyphens, start with a letter and not end in a hyphen.").On("Slug")
	}
	if slices.Contains([]string{tenancy.SystemSlug, "health", "api", "connect", "admin", "www"}, slug) {
		return problem.Invalid("Realm.SlugReserved", "The slug %q is reserved. Choose another.", slug).On("Slug")
	}
	return nil
}

func cleanNames(realm *tenancy.Realm) error {
	return problem.Join(
		text.RequiredLine("DisplayName", "Display name", &realm.DisplayName, maxDisplayNameLength),
		text.Line("Description", "Description", &realm.Description, maxDescriptionLength))
}
