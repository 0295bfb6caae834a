package scim

import (
	"cmp"
	"context"
	"encoding/hex"
	"slices"
	"time"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/secret"
	"realmgate/rbac"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const tokenPrefix = "rg_scim_" //nolint:gosec // it lets a scanner recognise a token

var errNoDirectory = problem.NotFound("ScimToken.NotFound", "There is no such SCIM token in this realm.")

type state string

const (
	on  state = "on"
	off state = "off"
	// pending is a token from a set-up link that no admin has approved. It reads, and owns nothing.
	pending state = "pending"
)

// directorySettings is what an admin chooses about a directory.
type directorySettings struct {
	Name            string
	State           state
	AdoptAccounts   bool
	AcceptPasswords bool
}

// directory is a SCIM client.
type directory struct {
	ID       string
	Settings directorySettings `gorm:"embedded"`

	TokenHash, FormerHash string
	// Ceiling is the most that the token may give: what the admin held who was shown it.
	Ceiling, FormerCeiling rbac.Ceiling
	FormerUntil            *time.Time
	CreatedAt              time.Time `gorm:"autoCreateTime:false"`
	RotatedAt              time.Time
}

func (directory) TableName() string { return "scim_directories" }

// scimToken is a directory as admins see it.
type scimToken struct {
	ID              string `json:"Id"`
	Name            string
	State           state `enum:"on,off,pending" doc:"A pending token came of a set-up link, and can't write before that is approved."`
	AdoptAccounts   bool
	AcceptPasswords bool
	BaseURL         string     `json:"BaseUrl" doc:"What the directory calls the tenant URL or the base URL."`
	FormerUntil     *time.Time `doc:"When the token before the last rotation stops working, if it still does."`
	CreatedAt       time.Time
	RotatedAt       time.Time
}

func (d *directory) view(ctx context.Context) scimToken {
	view := scimToken{
		ID: d.ID, Name: d.Settings.Name, State: d.Settings.State, AdoptAccounts: d.Settings.AdoptAccounts,
		AcceptPasswords: d.Settings.AcceptPasswords, BaseURL: BaseURL(ctx), CreatedAt: d.CreatedAt.UTC(), RotatedAt: d.RotatedAt.UTC(),
	}
	if d.formerWorks(ctx) {
		view.FormerUntil = new(d.FormerUntil.UTC())
	}
	return view
}

// BaseURL returns the address that a directory is given.
func BaseURL(ctx context.Context) string { return tenancy.Issuer(ctx) + basePath }

func (d *directory) formerWorks(ctx context.Context) bool {
	return d.FormerUntil != nil && d.FormerUntil.After(tenancy.Now(ctx))
}

func (d *directory) owner() string { return rbac.DirectoryOwner + d.ID }

func (d *directory) target() audit.Target {
	return audit.Target{Type: "scim_token", ID: d.ID, Name: d.Settings.Name}
}

func (d *directory) groups(policy *rbac.Policy) []*rbac.Group {
	return slices.DeleteFunc(policy.Groups(), func(g *rbac.Group) bool { return g.Owner != d.owner() })
}

// gives returns the permissions of all its groups, which whoever has the token can hand to anybody.
func (d *directory) gives(policy *rbac.Policy) []rbac.Permission {
	var ids []string
	for _, group := range d.groups(policy) {
		ids = append(ids, group.ID)
	}
	return policy.Access(nil, ids).Permissions()
}

// holding has the directory act with these permissions, or with all for nil. The audit log's actor stays.
func (d *directory) holding(ctx context.Context, permissions rbac.Ceiling) context.Context {
	p := &rbac.Principal{Access: rbac.Everything(ctx), Credential: rbac.DirectoryToken, CredentialID: d.ID}
	if permissions != nil {
		p.Access = p.Narrow(permissions)
	}
	return audit.WithActor(rbac.WithPrincipal(ctx, p), audit.ActorOf(ctx))
}

// newToken replaces the directory's token, and returns the new one.
func (d *directory) newToken(ctx context.Context) (token string, err error) {
	token = tokenPrefix + secret.New()
	d.RotatedAt = tenancy.Now(ctx)
	d.TokenHash, err = hashToken(ctx, token)
	return token, err
}

func hashToken(ctx context.Context, token string) (string, error) {
	key, err := tenancy.Key(ctx)
	return hex.EncodeToString(key.MAC("scim-token", []byte(token))), err
}

func findDirectory(ctx context.Context, id string) (*directory, error) {
	var found []*directory
	if err := tenancy.DB(ctx).Where("id = ?", id).Find(&found).Error; err != nil || len(found) == 0 {
		return nil, cmp.Or[error](err, errNoDirectory)
	}
	return found[0], nil
}

func listDirectories(ctx context.Context, q paging.Query) (paging.List[scimToken], error) {
	list, err := paging.Find(paging.Containing(tenancy.DB(ctx), q.Q, "name"), q,
		paging.Order[directory]{Column: "id", Key: func(d directory) string { return d.ID }})
	return paging.Map(list, func(d directory) scimToken { return d.view(ctx) }), err
}
