package imports

import (
	"cmp"
	"context"
	"errors"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac/routes"
	"realmgate/realms"
	"realmgate/realms/invites"
	"realmgate/realms/users"
)

// NewRealm says which realm an import creates. As an API input it gives the
// route's {slug} and its query parameters.
type NewRealm struct {
	Slug        string   `path:"slug"`
	DisplayName string   `query:"displayName" doc:"Defaults to the name in the file, or to the slug."`
	Domains     []string `query:"domain,explode" doc:"Defaults to <slug>.<base domain>."`
	AdminEmail  string   `query:"adminEmail" doc:"Who is invited as the first admin. It may be an imported user."`
}

// NewRealmFrom reads the fields of the template "new-realm".
func NewRealmFrom(v *routes.Visit) NewRealm {
	return NewRealm{Slug: v.Field("Slug"), DisplayName: v.Field("DisplayName"), Domains: v.List("Domains"), AdminEmail: v.Field("AdminEmail")}
}

// RealmReport is the Report of an import that creates its realm. It is a type of its
// own because tenants can read the schema of a Report.
type RealmReport struct {
	Report
	Realm              *realms.Realm   `json:",omitempty" doc:"Absent from a preview."`
	InitialAdminInvite *invites.Invite `json:",omitempty" doc:"Absent from a preview, and without adminEmail."`
}

func (r *RealmReport) whole() *RealmReport { return r }

// Founder creates realms that an import fills.
type Founder struct {
	Realms  *realms.Service
	Users   *users.Service
	Invites *invites.Service
}

// Found creates a realm, from the control plane, and has fill import into it before
// anybody can reach it. A dry run does all of that and then drops the database.
// The realm is called fileName unless it is given a display name.
func (f *Founder) Found(ctx context.Context, wanted NewRealm, fileName string, in Input, fill func(context.Context, Input) (*Report, error)) (*RealmReport, error) {
	if wanted.AdminEmail != "" {
		if err := text.Email("AdminEmail", &wanted.AdminEmail); err != nil {
			return nil, err
		}
	}
	dryRun := in.DryRun
	in.DryRun = false
	report := &RealmReport{}
	realm, err := f.Realms.CreateWith(ctx, realms.NewRealm{
		Slug: wanted.Slug, DisplayName: cmp.Or(text.Clean(wanted.DisplayName), text.Clip(text.Clean(fileName), 100), wanted.Slug), Domains: wanted.Domains,
	}, func(ctx context.Context) error {
		filled, err := fill(ctx, in)
		if err != nil {
			return err
		}
		if report.Report = *filled; wanted.AdminEmail != "" {
			report.InitialAdminInvite, err = f.invite(ctx, wanted.AdminEmail)
		}
		if err == nil && dryRun {
			return errPreview
		}
		return err
	})
	if err != nil && !errors.Is(err, errPreview) {
		return nil, err
	}
	if report.DryRun = dryRun; dryRun {
		report.Secrets, report.InitialAdminInvite = nil, nil
	} else {
		report.Realm = &realm
	}
	report.Totals = append([]Total{{Kind: "realm", Counts: Counts{Created: 1}}}, report.Totals...)
	report.Changes = append([]Change{{Action: Create, Kind: "realm", Name: text.Clean(wanted.Slug)}}, report.Changes...)
	return report, nil
}

func (f *Founder) invite(ctx context.Context, email string) (*invites.Invite, error) {
	_, err := f.Users.ByLogin(ctx, email)
	var invite invites.Invite
	switch {
	case err == nil:
		invite, err = f.Invites.InviteFirst(ctx, users.Profile{Email: email})
	case errors.Is(err, users.ErrNotFound):
		invite, err = f.Invites.IssueInitial(ctx, users.Profile{UserName: email, Email: email})
	}
	if err != nil && problem.From(err).CallerFault() {
		err = problem.From(err).On("AdminEmail")
	}
	return &invite, err
}
