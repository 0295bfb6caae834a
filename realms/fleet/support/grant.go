package support

import (
	"context"
	"errors"
	"time"

	"github.com/google/uuid"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/users"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	grantAction = "support.grant"
	endAction   = "support.revoke"
	maxHours    = 30 * 24
)

var errNotGranted = problem.Forbidden("Support.NotGranted",
	"This realm has not granted support access, or it has ended. Ask one of its admins to grant it under Support access.")

type grant struct {
	ID, UserID        string
	ProviderID, Level string
	Ceiling           rbac.Ceiling
	RoleIDs           []string          `gorm:"column:role_ids;serializer:json"`
	Permissions       []rbac.Permission `gorm:"serializer:json"`
	CreatedAt         time.Time
	ExpiresAt         time.Time

	// giver and access are as they are now.
	giver  *users.User
	access rbac.Access
}

func (grant) TableName() string { return "support_grants" }

// SupportGrant is what an admin allows.
type SupportGrant struct {
	Hours int      `required:"true" minimum:"1" maximum:"720" doc:"How long it lasts."`
	Roles []string `doc:"The admin roles that support staff get. None makes it read-only, as the role global:auditor is."`
}

// SupportAccess is a realm's grant as it stands.
type SupportAccess struct {
	IsGranted   bool
	Roles       []string          `nullable:"false"`
	Permissions []rbac.Permission `nullable:"false" doc:"What the roles gave when it was granted, and the admin who granted it still holds."`
	GrantedBy   string            `json:",omitempty" doc:"The admin's user name. Given only inside the realm."`
	ExpiresAt   *time.Time
	Sessions    []SupportSession `json:"LastSessions" nullable:"false" doc:"Those that have not ended."`
}

// standing returns the realm's grant if it counts, and otherwise nil.
func (s *Service) standing(ctx context.Context) (*grant, error) {
	var g grant
	if found := tenancy.DB(ctx).Where("expires_at > ?", tenancy.Now(ctx)).Limit(1).Find(&g); found.Error != nil || found.RowsAffected == 0 {
		return nil, found.Error
	}
	err := s.check(ctx, &g)
	if admission.Refused(err) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return &g, nil
}

func (s *Service) check(ctx context.Context, g *grant) (err error) {
	if g.giver, err = s.config.Users.Get(ctx, g.UserID); err != nil {
		return err
	}
	g.access, err = s.config.Users.Admission().CheckSupport(ctx, admission.SupportGrant{
		RoleIDs: g.RoleIDs, Permissions: g.Permissions,
		Giver: admission.Credential{
			UserID: g.UserID, Email: g.giver.Email, Active: g.giver.Active, ProviderID: g.ProviderID, Level: g.Level, Ceiling: g.Ceiling,
		},
	})
	return err
}

// Access returns the grant of the context's realm.
func (s *Service) Access(ctx context.Context) (SupportAccess, error) {
	a := SupportAccess{Roles: []string{}, Permissions: []rbac.Permission{}, Sessions: []SupportSession{}}
	g, err := s.standing(ctx)
	if g == nil {
		return a, err
	}
	a.IsGranted, a.Roles, a.Permissions = true, g.access.RoleNames(), g.access.Permissions()
	a.GrantedBy, a.ExpiresAt = g.giver.UserName, new(g.ExpiresAt.UTC())
	return a, liveSessions(ctx).Where("grant_id = ?", g.ID).Order("created_at").Find(&a.Sessions).Error
}

// accessOf is Access for the staff.
func (s *Service) accessOf(inSystem context.Context, slug string) (SupportAccess, error) {
	inRealm, err := s.enter(inSystem, slug)
	if err != nil {
		return SupportAccess{}, err
	}
	a, err := s.Access(inRealm)
	a.GrantedBy = ""
	return a, err
}

// Grant replaces the realm's grant, which ends the sessions of the old one.
func (s *Service) Grant(ctx context.Context, in SupportGrant) (SupportAccess, error) {
	if err := s.mayGrant(ctx, in); err != nil {
		return SupportAccess{}, err
	}
	p, now := rbac.From(ctx), tenancy.Now(ctx)
	g := grant{
		ID: uuid.NewString(), UserID: p.UserID, ProviderID: p.ProviderID, Level: p.ACR, Ceiling: p.Ceiling,
		CreatedAt: now, ExpiresAt: now.Add(time.Duration(in.Hours) * time.Hour),
	}
	err := tenancy.Tx(ctx, func(ctx context.Context) error {
		// An older node would not end it with its giver's credentials.
		if err := tenancy.RequireUpgraded(ctx, "Support access"); err != nil {
			return err
		}
		policy, err := s.config.RBAC.Locked(ctx)
		if err != nil {
			return err
		}
		if g.RoleIDs, err = rolesNamed(policy, in.Roles); err != nil {
			return err
		}
		given := policy.Access(g.RoleIDs, nil)
		if err := rbac.RequireGrantable(ctx, given); err != nil {
			return err
		}
		g.Permissions = given.Permissions()
		if err := errors.Join(holdCredential(ctx, p), s.check(ctx, &g)); err != nil {
			return err
		}
		if err := tenancy.DB(ctx).Exec("DELETE FROM support_grants").Error; err != nil {
			return err
		}
		if err := tenancy.DB(ctx).Create(&g).Error; err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: grantAction, Target: g.target(), Changes: audit.Diff(nil, &struct {
			Roles     []string
			ExpiresAt time.Time
		}{given.RoleNames(), g.ExpiresAt})})
	})
	if err != nil {
		return SupportAccess{}, err
	}
	return s.Access(ctx)
}

func (s *Service) mayGrant(ctx context.Context, in SupportGrant) error {
	switch err := rbac.Require(ctx, rbac.SettingsWrite); {
	case err != nil:
		return err
	case tenancy.Current(ctx).IsControlPlane():
		return errSystem
	case rbac.From(ctx).UserID == "":
		return problem.Forbidden("Auth.SessionRequired", "A person must grant support access. Sign in, or use an admin's API token.")
	case in.Hours < 1 || in.Hours > maxHours:
		return problem.Invalid("Request.Invalid", "Support access can last from 1 to %d hours.", maxHours).On("Hours")
	}
	return nil
}

// holdCredential keeps a grant from slipping past a change that ends its giver's credentials.
func holdCredential(ctx context.Context, p *rbac.Principal) error {
	if p.Credential == rbac.Session {
		return admission.HoldSession(ctx, p.CredentialID)
	}
	if p.Credential != rbac.APIToken {
		return problem.Forbidden("Auth.SessionRequired", "This kind of token can't grant support access. Sign in, or use an API token.")
	}
	return admission.Hold(ctx, rbac.ErrAnonymous, func(ctx context.Context) (held []string, err error) {
		err = tenancy.DB(ctx).Table("api_tokens").Where("id = ?", p.CredentialID).Pluck("id", &held).Error
		return held, err
	})
}

func rolesNamed(policy *rbac.Policy, names []string) (ids []string, err error) {
	if names = text.CleanList(names); len(names) == 0 {
		names = []string{rbac.Auditor}
	}
	for _, name := range names {
		role := policy.RoleNamed(name)
		if role == nil || len(role.Permissions) == 0 {
			return nil, problem.Invalid("Role.Unknown", "%q is not an admin role of this realm.", text.Clip(name, 100)).On("Roles")
		}
		ids = append(ids, role.ID)
	}
	return ids, nil
}

// End takes the grant back, with its sessions. Without one it changes nothing.
func (s *Service) End(ctx context.Context) error {
	if err := rbac.Require(ctx, rbac.SettingsWrite); err != nil {
		return err
	}
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.Lock(ctx); err != nil {
			return err
		}
		var g grant
		if err := tenancy.DB(ctx).Raw("DELETE FROM support_grants RETURNING id").Scan(&g.ID).Error; err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: endAction, Target: g.target()})
	})
}

func (g *grant) target() audit.Target { return audit.Target{Type: "support", ID: g.ID} }
