package scim

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/google/uuid"
	"gorm.io/gorm"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/internal/connlog"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	maxDirectories = 20
	maxNameLength  = 100
	maxOverlap     = 7 * 24 * time.Hour
)

// scimTokenInput creates or changes a directory. What is left out keeps its value.
type scimTokenInput struct {
	Name            *string `doc:"Such as Entra. Required."`
	Enabled         *bool   `doc:"Defaults to true. While it is false the token is refused, and what it owns stays as it is."`
	AdoptAccounts   *bool   `doc:"Creating a user takes over an account without admin rights that has their name or email."`
	AcceptPasswords *bool   `doc:"Store the passwords that the directory sends. Otherwise they are ignored."`
}

// issuedScimToken is a directory with its token, which is never shown again.
type issuedScimToken struct {
	ID      string `json:"Id"`
	Name    string
	BaseURL string `json:"BaseUrl"`
	Token   string `doc:"The directory sends it as Authorization: Bearer. It is shown only here."`
}

func (d *directory) issued(ctx context.Context, token string) issuedScimToken {
	return issuedScimToken{ID: d.ID, Name: d.Settings.Name, BaseURL: BaseURL(ctx), Token: token}
}

type scimRotation struct {
	OverlapSeconds int `minimum:"0" maximum:"604800" doc:"How long the token before goes on working. By default it stops at once."`
}

func (in scimTokenInput) apply(settings *directorySettings) error {
	settings.Name = *cmp.Or(in.Name, &settings.Name)
	settings.AdoptAccounts = *cmp.Or(in.AdoptAccounts, &settings.AdoptAccounts)
	settings.AcceptPasswords = *cmp.Or(in.AcceptPasswords, &settings.AcceptPasswords)
	if in.Enabled != nil && *in.Enabled {
		settings.State = on
	} else if in.Enabled != nil && settings.State == on {
		settings.State = off
	}
	return text.RequiredLine("Name", "Name", &settings.Name, maxNameLength)
}

// mayManage asks for all that a token does.
func mayManage(ctx context.Context) error {
	return cmp.Or(rbac.Require(ctx, rbac.ProviderWrite), rbac.Require(ctx, rbac.UserWrite), rbac.Require(ctx, rbac.GroupWrite),
		rbac.RequireRecentSignIn(ctx))
}

func (s *Service) create(ctx context.Context, in scimTokenInput) (issuedScimToken, error) {
	if err := mayManage(ctx); err != nil {
		return issuedScimToken{}, err
	}
	return insert(ctx, &directory{Settings: directorySettings{State: on}, Ceiling: admission.CeilingOf(ctx, "")}, in)
}

func insert(ctx context.Context, d *directory, in scimTokenInput) (issuedScimToken, error) {
	d.ID, d.CreatedAt = uuid.Must(uuid.NewV7()).String(), tenancy.Now(ctx)
	token, err := d.newToken(ctx)
	if err := cmp.Or(err, in.apply(&d.Settings)); err != nil {
		return issuedScimToken{}, err
	}
	return d.issued(ctx, token), tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.RequireUpgraded(ctx, "SCIM"); err != nil {
			return err
		}
		var count int64
		if err := cmp.Or(tenancy.Lock(ctx), tenancy.DB(ctx).Model(&directory{}).Count(&count).Error); err != nil {
			return err
		}
		if count >= maxDirectories {
			return problem.Conflict("ScimToken.TooMany", "A realm can have at most %d SCIM tokens. Delete one first.", maxDirectories)
		}
		if err := tenancy.DB(ctx).Create(d).Error; err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: "scim_token.create", Target: d.target(), Changes: audit.Diff(nil, &d.Settings)})
	})
}

// managing runs a change under the realm's lock, for a caller who holds all that the directory's groups give.
func (s *Service) managing(ctx context.Context, id string, change func(context.Context, *directory) error) error {
	if err := mayManage(ctx); err != nil {
		return err
	}
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		policy, err := s.config.RBAC.Locked(ctx)
		if err != nil {
			return err
		}
		d, err := findDirectory(ctx, id)
		if err != nil {
			return err
		}
		if err := rbac.RequireHeld(ctx, d.gives(policy)); err != nil {
			return err
		}
		return change(ctx, d)
	})
}

func (d *directory) store(ctx context.Context, action string, changes ...audit.Change) error {
	if err := tenancy.DB(ctx).Model(d).Select("*").Updates(d).Error; err != nil {
		return err
	}
	return audit.Record(ctx, audit.Entry{Action: action, Target: d.target(), Changes: changes})
}

func (s *Service) update(ctx context.Context, id string, in scimTokenInput) (view scimToken, err error) {
	err = s.managing(ctx, id, func(ctx context.Context, d *directory) error {
		before := d.Settings
		if err := in.apply(&d.Settings); err != nil {
			return err
		}
		if view = d.view(ctx); before.State == pending && d.Settings.State == on {
			d.Ceiling = d.Ceiling.Lower(admission.CeilingOf(ctx, ""))
		}
		return d.store(ctx, "scim_token.update", audit.Diff(&before, &d.Settings)...)
	})
	return view, err
}

func (s *Service) rotate(ctx context.Context, id string, in scimRotation) (issued issuedScimToken, err error) {
	if in.OverlapSeconds < 0 || in.OverlapSeconds > int(maxOverlap.Seconds()) {
		return issued, problem.Invalid("Request.Invalid", "The overlap can be at most 7 days.").On("OverlapSeconds")
	}
	err = s.managing(ctx, id, func(ctx context.Context, d *directory) error {
		// The former hash stays after its time, so that the log can say why a directory is refused.
		d.FormerHash, d.FormerCeiling, d.FormerUntil, d.Ceiling = d.TokenHash, d.Ceiling, nil, admission.CeilingOf(ctx, "")
		if in.OverlapSeconds > 0 {
			d.FormerUntil = new(tenancy.Now(ctx).Add(time.Duration(in.OverlapSeconds) * time.Second))
		}
		token, err := d.newToken(ctx)
		if issued = d.issued(ctx, token); err != nil {
			return err
		}
		return d.store(ctx, "scim_token.rotate", append(audit.Diff(nil, &in), audit.SecretChanged("Token"))...)
	})
	return issued, err
}

// remove deletes a directory with its groups. Its accounts stay, and become the realm's.
func (s *Service) remove(ctx context.Context, id string) error {
	return s.managing(ctx, id, func(ctx context.Context, d *directory) error {
		if err := s.deleteGroups(d.holding(ctx, nil), d); err != nil {
			return err
		}
		if err := admission.Release(ctx, gorm.Expr("SELECT user_id FROM scim_users WHERE directory_id = ?", d.ID)); err != nil {
			return err
		}
		return d.delete(ctx)
	})
}

func (s *Service) deleteGroups(ctx context.Context, d *directory) error {
	policy, err := s.config.RBAC.Policy(ctx)
	if err != nil {
		return err
	}
	return s.config.RBAC.Batch(ctx, func(ctx context.Context) error {
		for _, group := range d.groups(policy) {
			if err := s.config.RBAC.DeleteGroup(ctx, group.ID); err != nil {
				return err
			}
		}
		return nil
	})
}

func (d *directory) delete(ctx context.Context) error {
	if err := cmp.Or(tenancy.DB(ctx).Delete(d).Error, connlog.Drop(ctx, d.ID)); err != nil {
		return err
	}
	return audit.Record(ctx, audit.Entry{Action: "scim_token.delete", Target: d.target(), Changes: audit.Diff(&d.Settings, nil)})
}

// Prepare makes a token that can't write before Approve, in place of an earlier such one if
// replaces names it. The caller has checked the right, and holds the realm's lock.
func (s *Service) Prepare(ctx context.Context, name, replaces string) (id, token string, err error) {
	if err := s.Discard(ctx, replaces); err != nil {
		return "", "", err
	}
	issued, err := insert(ctx, &directory{Settings: directorySettings{State: pending}}, scimTokenInput{Name: &name})
	return issued.ID, issued.Token, err
}

// Approve turns a token from Prepare on, within the caller's own permissions. It leaves
// alone one that an admin has dealt with since.
func (s *Service) Approve(ctx context.Context, id string, adoptAccounts bool) error {
	d, err := findPending(ctx, id)
	if d != nil {
		_, err = s.update(ctx, id, scimTokenInput{Enabled: new(true), AdoptAccounts: &adoptAccounts})
	}
	return err
}

// Discard deletes a token from Prepare, unless it was approved. The caller has checked the right.
func (s *Service) Discard(ctx context.Context, id string) error {
	d, err := findPending(ctx, id)
	if d != nil {
		err = d.delete(ctx)
	}
	return err
}

func findPending(ctx context.Context, id string) (*directory, error) {
	d, err := findDirectory(ctx, id)
	if errors.Is(err, errNoDirectory) || (err == nil && d.Settings.State != pending) {
		return nil, nil
	}
	return d, err
}
