package support

import (
	"cmp"
	"context"
	"errors"
	"time"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/fleet/events"
	"realmgate/realms/outbox"
	"realmgate/realms/users"
	"realmgate/templates"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	recoverAction = "realm.recover_admin"
	// mostTold bounds the mails of one recovery. Those who signed in last come first.
	mostTold = 200
)

// AdminRecovery names who is to become an admin of a realm that is locked out.
type AdminRecovery struct {
	Email              string `required:"true" doc:"If an account has it, the link is for that account."`
	Reason             string `required:"true" doc:"The realm's admins read it."`
	UserName           string `doc:"For a new account. Defaults to the email's first part."`
	ResetSecondFactors bool   `doc:"Also remove the account's second factors now. A System Admin otherwise keeps theirs."`
}

// RecoveryLink makes its holder an admin. It is also mailed, and not shown again.
type RecoveryLink struct {
	URL        string `json:"Url"`
	ExpiresAt  time.Time
	UserName   string
	AdminsTold int `doc:"How many of the realm's admins are told by mail. 0 if the realm can't send any."`
}

// Recover invites somebody as an admin of a realm, and tells its admins. It needs no grant,
// so it takes the right to change realms as well as that to support them.
func (s *Service) Recover(inSystem context.Context, slug string, in AdminRecovery) (link RecoveryLink, err error) {
	if err := cmp.Or(rbac.Require(inSystem, rbac.RealmWrite), rbac.Require(inSystem, rbac.SupportWrite)); err != nil {
		return link, err
	}
	if err := problem.Join(text.Email("Email", &in.Email), cleanReason(&in.Reason)); err != nil {
		return link, err
	}
	inRealm, err := s.enter(inSystem, slug)
	if err == nil {
		err = rbac.RequireRecentSignIn(inSystem)
	}
	if err == nil {
		err = s.rehearseRecovery(inRealm, in)
	}
	if err != nil {
		return link, err
	}
	// This record comes first, since the link is in the mail as soon as the tenant's part commits.
	entry := audit.Entry{Action: recoverAction, Target: events.About(tenancy.Current(inRealm)), Changes: audit.Diff(nil, &in)}
	if err := audit.Record(inSystem, entry); err != nil {
		return link, err
	}
	err = tenancy.Tx(inRealm, func(ctx context.Context) (err error) {
		link, err = s.inviteAdmin(ctx, in)
		return err
	})
	if err != nil {
		return RecoveryLink{}, err
	}
	return link, nil
}

// rehearseRecovery finds what the realm would refuse, such as a user name that is taken.
func (s *Service) rehearseRecovery(inRealm context.Context, in AdminRecovery) error {
	ctx, err := tenancy.Begin(inRealm)
	if err != nil {
		return err
	}
	defer tenancy.Rollback(ctx)
	_, err = s.config.Invites.InviteAdmin(ctx, users.Profile{Email: in.Email, UserName: in.UserName})
	return err
}

func (s *Service) inviteAdmin(ctx context.Context, in AdminRecovery) (link RecoveryLink, err error) {
	if err := tenancy.Lock(ctx); err != nil {
		return link, err
	}
	target := audit.Target{Type: "invite"}
	switch user, err := s.config.Users.ByEmail(ctx, in.Email); {
	case errors.Is(err, users.ErrNotFound):
	case err != nil:
		return link, err
	default:
		if target = user.Target(); in.ResetSecondFactors {
			if err := s.config.Factors.Reset(ctx, user.ID); err != nil {
				return link, err
			}
		}
	}
	invite, err := s.config.Invites.InviteAdmin(ctx, users.Profile{Email: in.Email, UserName: in.UserName})
	if err != nil {
		return link, err
	}
	link, target.Name = RecoveryLink{URL: invite.MagicLinkURL, ExpiresAt: invite.ExpiresAt, UserName: invite.UserName}, invite.UserName
	if link.AdminsTold, err = s.announceRecovery(ctx, in, invite.ExpiresAt); err != nil {
		return link, err
	}
	return link, audit.Record(ctx, audit.Entry{Action: "support.recover_admin", Target: target, Changes: audit.Diff(nil, &in)})
}

func (s *Service) announceRecovery(ctx context.Context, in AdminRecovery, until time.Time) (int, error) {
	policy, err := s.config.RBAC.Policy(ctx)
	if err != nil {
		return 0, err
	}
	admins := policy.Reach(func(role *rbac.Role) bool { return len(role.Permissions) > 0 })
	const subject = "Your provider has invited an admin"
	mail := templates.Mail{
		Subject: subject, Heading: subject,
		Paragraphs: []string{
			"Your provider has sent " + in.Email + " a link that makes them an admin of " + tenancy.PrimaryOrigin(ctx) + ".",
			"The reason given: " + in.Reason,
		},
		Footnote: "If nobody in your organisation asked for this, tell your provider at once.",
	}
	return s.config.Outbox.TellAdmins(ctx, outbox.Admins{Holding: admins, Most: mostTold, Except: in.Email}, mail, until)
}
