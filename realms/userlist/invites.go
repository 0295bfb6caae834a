package userlist

import (
	"context"
	"slices"
	"time"

	"gorm.io/gorm/clause"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/imports"
	"realmgate/realms/invites"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

// InviteJob names the background job that runs SendInvites.
const InviteJob = "list-invites"

const invitesPerRun = 50

// promisedInvite commits with the import. Making the link and the mail is left to
// the background, so that a long list does not hold its transaction for that.
type promisedInvite struct{ UserID string }

func (s *Service) requireMail(ctx context.Context) error {
	enabled, err := s.Outbox.Enabled(ctx)
	if err == nil && !enabled {
		return problem.Conflict("Mail.NotSetUp", "Invites need a mail server. Set one up in the realm's settings, or import without invites.").On("Invite")
	}
	return err
}

func awaitsInvite(user *users.User) bool {
	return user.Active && user.PasswordHash == "" && user.LastLoginAt == nil
}

func (r *run) promiseInvites(ctx context.Context, named []*users.User) error {
	named = slices.DeleteFunc(named, func(user *users.User) bool { return !awaitsInvite(user) })
	ids := make([]string, len(named))
	for i, user := range named {
		ids[i] = user.ID
	}
	var invited []string
	err := tenancy.DB(ctx).Raw(`SELECT user_id FROM promised_invites WHERE user_id IN ? UNION
		SELECT user_id FROM invites WHERE user_id IN ? AND accepted_at IS NULL AND revoked_at IS NULL AND expires_at > ?`,
		ids, ids, tenancy.Now(ctx)).Scan(&invited).Error
	if err != nil {
		return err
	}
	var promises []promisedInvite
	for _, user := range named {
		switch access := r.bulk.Access(user); {
		case slices.Contains(invited, user.ID):
		case user.Email == "":
			r.report.Note(imports.LeftOut, "invite", user.UserName, "The user has no email.", "Add an email and import again, or set a password for them.")
		case rbac.RequireHeld(ctx, access.Permissions()) != nil:
			r.report.Note(imports.LeftOut, "invite", user.UserName, "The account holds permissions that you don't.", "Ask an admin who holds them all to send it.")
		case !user.EmailCeiling.Covers(access.Permissions()):
			r.report.Note(imports.LeftOut, "invite", user.UserName, "An admin with fewer rights than the user chose the email.",
				"Confirm the address on the user's page.")
		case access.IsAdmin() && rbac.RequireRecentSignIn(ctx) != nil:
			return rbac.ErrStepUp
		default:
			promises = append(promises, promisedInvite{user.ID})
			r.report.Add(imports.Create, "invite", user.Email)
		}
	}
	if len(promises) == 0 {
		return nil
	}
	r.promised = true
	return tenancy.DB(ctx).Clauses(clause.OnConflict{DoNothing: true}).Create(&promises).Error
}

func (r *run) scheduleInvites(ctx context.Context) error {
	if !r.promised || r.report.DryRun || r.mistakes.Any() {
		return nil
	}
	return tenancy.Schedule(ctx, InviteJob, tenancy.Now(ctx))
}

// SendInvites queues some of the promised invites, and returns when to go on.
func (s *Service) SendInvites(ctx context.Context) (next time.Time, err error) {
	var due []promisedInvite
	if err := tenancy.DB(ctx).Limit(invitesPerRun).Find(&due).Error; err != nil {
		return next, err
	}
	for _, promise := range due {
		if err := tenancy.Tx(ctx, func(ctx context.Context) error { return s.keep(ctx, promise) }); err != nil {
			return next, err
		}
	}
	if len(due) == invitesPerRun {
		next = tenancy.Now(ctx)
	}
	return next, nil
}

func (s *Service) keep(ctx context.Context, promise promisedInvite) error {
	if err := tenancy.Lock(ctx); err != nil {
		return err
	}
	claim := tenancy.DB(ctx).Where("user_id = ?", promise.UserID).Delete(&promisedInvite{})
	if claim.Error != nil || claim.RowsAffected != 1 {
		return claim.Error
	}
	user, err := s.Users.Get(ctx, promise.UserID)
	if err != nil || !awaitsInvite(user) || user.Email == "" {
		return err
	}
	// The account may have been linked or promoted since the promise.
	if err := s.Users.Admission().Allows(ctx, user.ID, admission.Way{Method: admission.ResetLink}); err != nil {
		if admission.Refused(err) {
			return nil
		}
		return err
	}
	_, err = s.Invites.MailFor(ctx, invites.Member, user)
	return err
}
