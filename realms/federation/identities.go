package federation

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"

	"github.com/google/uuid"
	"gorm.io/gorm"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/federation/upstream"
	"realmgate/realms/users"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

var errNoIdentity = problem.NotFound("Identity.NotFound", "There is no such linked identity.")

type identity struct {
	ID, Issuer, Subject, UserID, Label string
	// LastUsedAt is when the newest ID token seen was issued.
	LastUsedAt *time.Time
	CreatedAt  time.Time
}

// LinkedIdentity ties a person at a provider to an account.
type LinkedIdentity struct {
	ID         string `json:"Id"`
	Issuer     string
	Subject    string
	UserID     string `json:"UserId"`
	UserName   string
	Label      string `doc:"What the provider last called the person."`
	LastUsedAt *time.Time
	CreatedAt  time.Time
}

// linkChange is an identity in an audit record.
type linkChange struct{ Issuer, Subject string }

// IdentitiesAt returns a page of the identities at a provider's issuer.
func (s *Service) IdentitiesAt(ctx context.Context, ref string, q paging.Query) (paging.List[LinkedIdentity], error) {
	p, err := s.find(ctx, ref)
	if err != nil {
		return paging.List[LinkedIdentity]{}, err
	}
	return listIdentities(ctx, q, "issuer = ?", p.Issuer)
}

// IdentitiesOf returns a page of a user's identities.
func (s *Service) IdentitiesOf(ctx context.Context, userID string, q paging.Query) (paging.List[LinkedIdentity], error) {
	return listIdentities(ctx, q, "user_id = ?", userID)
}

func listIdentities(ctx context.Context, q paging.Query, condition, value string) (paging.List[LinkedIdentity], error) {
	named := gorm.Expr("SELECT identities.*, user_name FROM identities JOIN users ON users.id = user_id")
	rows := paging.Containing(tenancy.DB(ctx).Table("(?) AS linked", named).Where(condition, value), q.Q, "user_name", "label", "subject")
	list, err := paging.Find(rows, q, paging.Order[LinkedIdentity]{Column: "id", Descending: true, Key: func(i LinkedIdentity) string { return i.ID }})
	return paging.Map(list, func(i LinkedIdentity) LinkedIdentity {
		if i.CreatedAt = i.CreatedAt.UTC(); i.LastUsedAt != nil {
			i.LastUsedAt = new(i.LastUsedAt.UTC())
		}
		return i
	}), err
}

// findIdentity returns nil if there is none.
func findIdentity(ctx context.Context, condition string, args ...any) (*identity, error) {
	var found []*identity
	if err := tenancy.DB(ctx).Where(condition, args...).Limit(1).Find(&found).Error; err != nil || len(found) == 0 {
		return nil, err
	}
	return found[0], nil
}

// Link ties a subject at a provider to an account on the caller's word alone. It
// does nothing if they are tied already.
func (s *Service) Link(ctx context.Context, ref, subject, userID string) error {
	if !upstream.ValidSubject(subject) {
		return invalid("Subject", "A subject has 1 to 255 characters.")
	}
	p, err := s.find(ctx, ref)
	if err := cmp.Or(mayManage(ctx), err); err != nil {
		return err
	}
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		user, err := s.managedUser(ctx, userID)
		if err == nil {
			_, err = link(ctx, p, subject, user, admission.CeilingOf(ctx, userID))
		}
		return err
	})
}

// linkNamed is how an admin confirms a link that the account's owner can't make. It opens
// the account to whoever has the subject, so it takes the right to change users.
func (s *Service) linkNamed(ctx context.Context, ref string, in linkInput) error {
	p, err := s.find(ctx, ref)
	if err := cmp.Or(mayManage(ctx), rbac.Require(ctx, rbac.UserWrite), err); err != nil {
		return err
	}
	if err := text.RequiredLine("User", "The account", &in.User, maxValueLength); err != nil {
		return err
	}
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		user, err := s.byLogin(ctx, in.User)
		if err == nil && user == nil {
			user, err = s.Users.Get(ctx, in.User)
		}
		if errors.Is(err, users.ErrNotFound) {
			return invalid("User", "There is no such user in this realm.")
		}
		if err != nil {
			return err
		}
		if err := s.Link(ctx, ref, strings.TrimSpace(in.Subject), user.ID); err != nil {
			return err
		}
		if err := s.notifyLinked(ctx, p, user); err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: "provider.link", Target: user.Target(), Reason: p.Slug})
	})
}

// managedUser takes the realm's lock, and refuses an account that holds more than the caller.
func (s *Service) managedUser(ctx context.Context, userID string) (*users.User, error) {
	if err := tenancy.Lock(ctx); err != nil {
		return nil, err
	}
	if _, err := s.RBAC.RequireManageable(ctx, userID); err != nil {
		return nil, err
	}
	return s.Users.Get(ctx, userID)
}

// link needs the realm's lock. The ceiling is the most that whoever makes the link may gain by it.
func link(ctx context.Context, p *record, subject string, user *users.User, ceiling rbac.Ceiling) (*identity, error) {
	// With both in one condition, a planner may read all of the issuer's identities.
	known, err := findIdentity(ctx, "issuer = ? AND subject = ?", p.Issuer, subject)
	if known == nil && err == nil {
		known, err = findIdentity(ctx, "user_id = ? AND issuer = ?", user.ID, p.Issuer)
	}
	switch {
	case err != nil:
		return nil, err
	case known == nil:
	case known.UserID != user.ID:
		return nil, problem.Conflict("Identity.Taken", "That %s account is already linked to another account here.", p.Name)
	case known.Subject != subject:
		return nil, problem.Conflict("Identity.AlreadyLinked", "%s is already linked to another %s account. Unlink that first.", user.UserName, p.Name)
	default:
		return known, nil // with the ceiling of whoever made it
	}
	linked := &identity{Subject: subject}
	return linked, linked.insert(ctx, p, user, ceiling)
}

// insert is link for a caller who has found, under the realm's lock, that neither side is linked.
func (i *identity) insert(ctx context.Context, p *record, user *users.User, ceiling rbac.Ceiling) error {
	i.ID, i.Issuer, i.UserID, i.CreatedAt = uuid.Must(uuid.NewV7()).String(), p.Issuer, user.ID, tenancy.Now(ctx)
	if err := tenancy.DB(ctx).Create(i).Error; err != nil {
		return err
	}
	if err := admission.Linked(ctx, user.ID, p.Issuer, ceiling); err != nil {
		return err
	}
	return audit.Record(ctx,
		audit.Entry{Action: "security.identity_link", Target: user.Target(), Changes: audit.Diff(nil, &linkChange{p.Issuer, i.Subject})})
}

// Unlink removes an identity at a provider's issuer, for an admin.
func (s *Service) Unlink(ctx context.Context, ref, id string) error {
	p, err := s.find(ctx, ref)
	if err := cmp.Or(mayManage(ctx), err); err != nil {
		return err
	}
	return s.unlink(ctx, nil, "id = ? AND issuer = ?", id, p.Issuer)
}

// UnlinkOwn removes one of the caller's identities, unless they need it to sign in.
func (s *Service) UnlinkOwn(ctx context.Context, id string) error {
	if err := rbac.RequireRecentSignIn(ctx); err != nil {
		return err
	}
	return s.unlink(ctx, s.checkStillReachable, "id = ? AND user_id = ?", id, rbac.From(ctx).UserID)
}

// unlink also ends the sessions, tokens and roles that came with the identity. If
// there is a check, it sees the user after that, and can undo it all.
func (s *Service) unlink(ctx context.Context, check func(context.Context, *users.User) error, condition string, args ...any) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		linked, err := findIdentity(ctx, condition, args...)
		if linked == nil {
			return cmp.Or[error](err, errNoIdentity)
		}
		user, err := s.managedUser(ctx, linked.UserID)
		if err != nil {
			return err
		}
		if err := s.RBAC.KeepAdmin(ctx, func(ctx context.Context, _ *rbac.Policy) error { return s.forget(ctx, linked) }); err != nil {
			return err
		}
		if check != nil {
			if err := check(ctx, user); err != nil {
				return err
			}
		}
		return audit.Record(ctx, audit.Entry{
			Action: "security.identity_unlink", Target: user.Target(), Changes: audit.Diff(&linkChange{linked.Issuer, linked.Subject}, nil),
		})
	})
}

func (s *Service) forget(ctx context.Context, linked *identity) error {
	providers, err := s.where(ctx, func(p *record) bool { return p.Issuer == linked.Issuer })
	if err != nil {
		return err
	}
	for _, p := range providers {
		if err := s.endSignIns(ctx, admission.Change{Event: admission.Unlinked, ProviderID: p.ID, UserID: linked.UserID}); err != nil {
			return err
		}
		if err := s.setMapped(ctx, p, linked.UserID, rbac.Links{}); err != nil {
			return err
		}
	}
	if len(providers) == 0 { // with its provider deleted, only the link shows whose the account is
		if err := admission.RecordOwner(ctx, linked.UserID, linked.Issuer); err != nil {
			return err
		}
	}
	return tenancy.DB(ctx).Delete(linked).Error
}

func (s *Service) checkStillReachable(ctx context.Context, user *users.User) error {
	if ways, err := s.Login.Admission.Ways(ctx, user.ID); err != nil || len(ways) > 0 {
		return err
	}
	return problem.Conflict("Identity.LastWayIn", "You couldn't sign in without it. Set a password or link another provider first.")
}
