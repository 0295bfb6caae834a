package federation

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/google/uuid"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/secret"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/templates"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	setupPath = "/setup"

	defaultSetupDays = 7
	maxSetupDays     = 30
	maxSetupLinks    = 20
	// SetupLinkKept is how long after its expiry a link can still be approved.
	SetupLinkKept = 30 * 24 * time.Hour
)

var errNoSetupLink = problem.NotFound("SetupLink.NotFound", "There is no such set-up link in this realm.")

type setupState string

const (
	setupOpen      setupState = "open"
	setupSubmitted setupState = "submitted"
	setupApproved  setupState = "approved"
	setupExpired   setupState = "expired"
)

// setupRow lets somebody without an account prepare one provider and one SCIM token. Both
// are off until an admin approves them, and from the moment of submitting neither can change.
type setupRow struct {
	ID, Name, TokenHash string
	State               setupState
	CreatedBy           string
	ProviderID          string
	// ProviderVersion is the provider's UpdatedAt as the holder left it. Once an admin has changed it, it is theirs.
	ProviderVersion *time.Time
	DirectoryID     string
	CreatedAt       time.Time `gorm:"autoCreateTime:false"`
	ExpiresAt       time.Time
}

func (setupRow) TableName() string { return "setup_links" }

func (l *setupRow) target() audit.Target {
	return audit.Target{Type: "setup_link", ID: l.ID, Name: l.Name}
}

func (l *setupRow) save(ctx context.Context, action string) error {
	if err := tenancy.DB(ctx).Model(l).Select("*").Updates(l).Error; err != nil {
		return err
	}
	return audit.Record(ctx, audit.Entry{Action: action, Target: l.target()})
}

// setupLink is a set-up link as admins see it.
type setupLink struct {
	ID          string `json:"Id"`
	Name        string
	State       setupState `enum:"open,submitted,approved,expired"`
	ProviderID  string     `json:"ProviderId" doc:"The provider that was prepared, if any."`
	ScimTokenID string     `json:"ScimTokenId" doc:"The SCIM token that was prepared, if any."`
	CreatedAt   time.Time
	ExpiresAt   time.Time
}

func (l *setupRow) view(ctx context.Context) setupLink {
	view := setupLink{l.ID, l.Name, l.State, l.ProviderID, l.DirectoryID, l.CreatedAt.UTC(), l.ExpiresAt.UTC()}
	if l.State == setupOpen && !l.ExpiresAt.After(tenancy.Now(ctx)) {
		view.State = setupExpired
	}
	return view
}

type newSetupLink struct {
	Name  string `required:"true" doc:"Who it is for, such as IT department."`
	Email string `doc:"Mails the link there."`
	Days  int    `minimum:"0" maximum:"30" doc:"How long it works. Defaults to 7."`
}

type issuedSetupLink struct {
	ID        string `json:"Id"`
	Name      string
	URL       string `json:"Url" doc:"It is shown only here."`
	Mailed    bool
	ExpiresAt time.Time
}

func findSetupLink(ctx context.Context, column, value string) (*setupRow, error) {
	var found []*setupRow
	if err := tenancy.DB(ctx).Where(column+" = ?", value).Find(&found).Error; err != nil || len(found) == 0 {
		return nil, cmp.Or[error](err, errNoSetupLink)
	}
	return found[0], nil
}

func listSetupLinks(ctx context.Context, q paging.Query) (paging.List[setupLink], error) {
	list, err := paging.Find(paging.Containing(tenancy.DB(ctx), q.Q, "name"), q,
		paging.Order[setupRow]{Column: "id", Descending: true, Key: func(l setupRow) string { return l.ID }})
	return paging.Map(list, func(l setupRow) setupLink { return l.view(ctx) }), err
}

func (in *newSetupLink) clean() (err error) {
	var email, days error
	if in.Email = text.Clean(in.Email); in.Email != "" {
		email = text.Email("Email", &in.Email)
	}
	if in.Days = cmp.Or(in.Days, defaultSetupDays); in.Days < 1 || in.Days > maxSetupDays {
		days = invalid("Days", "A link can work for 1 to %d days.", maxSetupDays)
	}
	return problem.Join(text.RequiredLine("Name", "Name", &in.Name, maxNameLength), email, days)
}

func (s *Service) createSetupLink(ctx context.Context, in newSetupLink) (issuedSetupLink, error) {
	if err := cmp.Or(mayManage(ctx), in.clean()); err != nil {
		return issuedSetupLink{}, err
	}
	token, now := secret.New(), tenancy.Now(ctx)
	l := &setupRow{
		ID: uuid.Must(uuid.NewV7()).String(), Name: in.Name, TokenHash: secret.Hash(token), State: setupOpen, CreatedBy: rbac.From(ctx).UserID,
		CreatedAt: now, ExpiresAt: now.AddDate(0, 0, in.Days),
	}
	canMail, err := s.Outbox.Enabled(ctx)
	if err != nil {
		return issuedSetupLink{}, err
	}
	issued := issuedSetupLink{l.ID, l.Name, tenancy.PrimaryOrigin(ctx) + setupAddress(token), canMail && in.Email != "", l.ExpiresAt.UTC()}
	return issued, tenancy.Tx(ctx, func(ctx context.Context) error {
		var working int64
		err := cmp.Or(tenancy.RequireUpgraded(ctx, "A set-up link"), tenancy.Lock(ctx),
			tenancy.DB(ctx).Model(&setupRow{}).Where("state <> ? AND expires_at > ?", setupApproved, now).Count(&working).Error)
		if err == nil && working >= maxSetupLinks {
			err = problem.Conflict("SetupLink.TooMany", "A realm can have at most %d set-up links that work. Delete one first.", maxSetupLinks)
		}
		if err != nil {
			return err
		}
		if err := tenancy.DB(ctx).Create(l).Error; err != nil {
			return err
		}
		if issued.Mailed {
			if err := s.Outbox.Queue(ctx, in.Email, setupInvitation(issued), l.ExpiresAt); err != nil {
				return err
			}
		}
		return audit.Record(ctx, audit.Entry{Action: "setup_link.create", Target: l.target(), Changes: audit.Diff(nil, &in)})
	})
}

func setupInvitation(issued issuedSetupLink) templates.Mail {
	const subject = "Connect your directory"
	return templates.Mail{
		Subject: subject, Heading: subject, ActionLabel: "Begin the set-up", ActionURL: issued.URL,
		Paragraphs: []string{
			"An admin asks you to set up single sign-on and provisioning. You need no account, and nothing goes live before they approve it.",
		},
		Footnote: "Whoever has this link can do the set-up, until " + issued.ExpiresAt.Format("2 January 2006") + ".",
	}
}

// setupApproval is what the admin alone decides.
type setupApproval struct {
	CreateUsers   bool `doc:"For the provider."`
	LinkByEmail   bool `doc:"For the provider."`
	AdoptAccounts bool `doc:"For the SCIM token."`
}

// managingSetup runs an admin's change to a link under the realm's lock. The provider is nil if there is none.
func (s *Service) managingSetup(ctx context.Context, id string, change func(context.Context, *setupRow, *record) error) error {
	if err := mayManage(ctx); err != nil {
		return err
	}
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.Lock(ctx); err != nil {
			return err
		}
		l, err := findSetupLink(ctx, "id", id)
		if err != nil {
			return err
		}
		p, err := s.preparedBy(ctx, l)
		if err != nil {
			return err
		}
		return change(ctx, l, p)
	})
}

// preparedBy returns nil if the link has no provider. It reads past the cache.
func (s *Service) preparedBy(ctx context.Context, l *setupRow) (*record, error) {
	p, err := s.find(tenancy.Fresh(ctx), l.ProviderID)
	if errors.Is(err, ErrNotFound) {
		return nil, nil
	}
	return p, err
}

// holds reports whether a provider is still the link's draft.
func (l *setupRow) holds(p *record) bool {
	return p != nil && !p.Enabled && l.ProviderVersion != nil && l.ProviderVersion.Equal(p.UpdatedAt)
}

// approveSetup turns on what was prepared, under the caller's own rights, and ends the link.
func (s *Service) approveSetup(ctx context.Context, id string, in setupApproval) (view setupLink, err error) {
	err = s.managingSetup(ctx, id, func(ctx context.Context, l *setupRow, p *record) error {
		if l.State != setupSubmitted {
			return problem.Conflict("SetupLink.NotSubmitted", "Only a set-up that was sent for approval can be approved, and only once.")
		}
		if p != nil {
			turnOn := ProviderInput{Enabled: new(true), CreateUsers: &in.CreateUsers, LinkByEmail: &in.LinkByEmail}
			if _, err := s.save(ctx, p, turnOn, false); err != nil {
				return err
			}
		}
		if l.DirectoryID != "" {
			if err := s.SCIM.Approve(ctx, l.DirectoryID, in.AdoptAccounts); err != nil {
				return err
			}
		}
		l.State = setupApproved
		view = l.view(ctx)
		return l.save(ctx, "setup_link.approve")
	})
	return view, err
}

// deleteSetupLink also deletes what was prepared, unless an admin has approved or changed it.
func (s *Service) deleteSetupLink(ctx context.Context, id string) error {
	return s.managingSetup(ctx, id, func(ctx context.Context, l *setupRow, p *record) error {
		if l.holds(p) {
			if err := s.Delete(l.acting(ctx, audit.ActorOf(ctx)), p.ID); err != nil {
				return err
			}
		}
		if l.DirectoryID != "" {
			if err := s.SCIM.Discard(ctx, l.DirectoryID); err != nil {
				return err
			}
		}
		if err := tenancy.DB(ctx).Delete(l).Error; err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: "setup_link.delete", Target: l.target()})
	})
}
