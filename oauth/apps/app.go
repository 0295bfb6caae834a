package apps

import (
	"context"
	"slices"
	"strings"
	"time"

	"realmgate/internal/problem"
	"realmgate/internal/storedjson"
	"realmgate/rbac"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// Status is where an app stands in review.
type Status string

// The states. An app that is Approved or PendingUpdate can be launched.
const (
	Pending       Status = "pending"
	Approved      Status = "approved"
	Rejected      Status = "rejected"
	PendingUpdate Status = "pending_update"
)

var (
	errNotFound = problem.NotFound("App.NotFound", "There is no such app, or you have no access to it.")
	errStale    = problem.Conflict("App.Changed", "The app has changed since you read it. Look at it again, then repeat this.")
)

// App is an app as its caller may see it. Someone who only uses it sees neither
// its default permissions nor anything about its review.
type App struct {
	ID string `json:"id"`
	Spec
	Status            Status     `json:"status" enum:"pending,approved,rejected,pending_update"`
	OwnerID           string     `json:"owner_id"`
	CanLaunch         bool       `json:"can_launch"`
	Proposed          *Spec      `json:"pending_update,omitempty" doc:"The app as it will be if the change is approved."`
	Changes           []Change   `json:"changes,omitempty" doc:"How pending_update differs from the app."`
	HostChanged       bool       `json:"host_changed" doc:"pending_update would send people to another origin."`
	Reason            string     `json:"rejection_reason,omitempty" doc:"Why the app, or its last change, was rejected."`
	MissingIdentities []string   `json:"missing_identities,omitzero" doc:"Default permissions whose user was not found at the last approval. For reviewers."`
	Revision          int64      `json:"revision"`
	CreatedAt         time.Time  `json:"created_at"`
	UpdatedAt         time.Time  `json:"updated_at"`
	ReviewedAt        *time.Time `json:"reviewed_at"`
}

// Change is one field of a pending update, as text with one item a line.
type Change struct {
	Field  string `json:"field"`
	Before string `json:"before"`
	After  string `json:"after"`
}

// row is a stored app. Name and Description repeat the spec's, for searching.
type row struct {
	storedjson.Origin `gorm:"-"`

	ID          string
	Slug        string
	Name        string
	Description string
	Status      Status
	OwnerID     string `gorm:"default:null"`
	Spec        Spec   `gorm:"serializer:stored"`
	Proposed    *Spec  `gorm:"serializer:stored"`
	Reason      string
	// DefaultUsers maps the folded names in the approved default permissions to user IDs.
	DefaultUsers map[string]string `gorm:"serializer:json"`
	Revision     int64
	CreatedAt    time.Time
	UpdatedAt    time.Time `gorm:"autoUpdateTime:false"`
	ReviewedAt   *time.Time
}

func (row) TableName() string { return "apps" }

func findRow(ctx context.Context, id string) (*row, error) {
	var r row
	found := tenancy.DB(ctx).Where("id = ?", id).Limit(1).Find(&r)
	if found.Error == nil && found.RowsAffected == 0 {
		return nil, errNotFound
	}
	return &r, found.Error
}

// save writes the row unless somebody else has since it was read.
func (r *row) save(ctx context.Context) error {
	r.Name, r.Description, r.UpdatedAt = r.Spec.Name, r.Spec.Description, tenancy.Now(ctx)
	r.Revision++
	saved := tenancy.DB(ctx).Where("revision = ?", r.Revision-1).Select("*").Omit("id", "slug", "owner_id", "created_at").Updates(r)
	if saved.Error == nil && saved.RowsAffected == 0 {
		return errStale
	}
	return saved.Error
}

func (r *row) live() bool { return r.Status == Approved || r.Status == PendingUpdate }

// latest is the spec that the next review is about.
func (r *row) latest() Spec {
	if r.Proposed != nil {
		return *r.Proposed
	}
	return r.Spec
}

// rolesOf returns the names of an app's roles that an access holds. Only a live
// app has any.
func rolesOf(appID string, access rbac.Access) []string {
	var names []string
	for _, role := range access.Roles {
		if role.Owner == rbac.AppOwner+appID {
			names = append(names, role.Name)
		}
	}
	return names
}

func (r *row) ownedBy(p *rbac.Principal) bool { return p.UserID != "" && p.UserID == r.OwnerID }

func seesAll(p *rbac.Principal) bool { return p.Can(rbac.AppRead) || editsAll(p) }

func editsAll(p *rbac.Principal) bool { return p.Can(rbac.AppWrite) || p.Can(rbac.AppReview) }

func (r *row) shownTo(p *rbac.Principal) App {
	app := App{
		ID: r.ID, Spec: r.Spec, Status: r.Status, OwnerID: r.OwnerID, CanLaunch: len(rolesOf(r.ID, p.Access)) > 0,
		Revision: r.Revision, CreatedAt: r.CreatedAt.UTC(), UpdatedAt: r.UpdatedAt.UTC(),
	}
	if r.ReviewedAt != nil {
		app.ReviewedAt = new(r.ReviewedAt.UTC())
	}
	if !seesAll(p) && !r.ownedBy(p) {
		app.DefaultPermissions = []DefaultPermission{}
		return app
	}
	if app.Proposed, app.Reason = r.Proposed, r.Reason; r.Proposed != nil {
		app.Changes, app.HostChanged = differences(r.Spec, *r.Proposed), originOf(r.Spec.URL) != originOf(r.Proposed.URL)
	}
	if seesAll(p) { // it would tell an owner which accounts exist
		app.MissingIdentities = r.missingIdentities()
	}
	return app
}

func differences(before, after Spec) []Change {
	old, updated := before.asText(), after.asText()
	return slices.DeleteFunc([]Change{
		{"name", before.Name, after.Name}, {"description", before.Description, after.Description}, {"url", before.URL, after.URL},
		{"icon", before.Icon, after.Icon}, {"app_type", string(before.Type), string(after.Type)},
		{"roles", old.Roles, updated.Roles}, {"groups", old.Groups, updated.Groups}, {"default_permissions", old.Defaults, updated.Defaults},
	}, func(c Change) bool { return c.Before == c.After })
}

// audited is an app as the audit log keeps it. It names nobody, since erasing a
// user does not reach into an app's events.
type audited struct {
	Status                            Status
	Name, Description, Icon, Rejected string
	URL                               string `json:"Url"`
	Type                              Type
	Roles, Groups                     []string
	DefaultPermissions                int
}

func (r *row) audited() *audited {
	s := r.latest()
	lists := s.asText()
	return &audited{
		Status: r.Status, Name: s.Name, Description: s.Description, Icon: s.Icon, Rejected: r.Reason, URL: s.URL, Type: s.Type,
		Roles: linesOf(lists.Roles), Groups: linesOf(lists.Groups), DefaultPermissions: len(s.DefaultPermissions),
	}
}

func linesOf(s string) []string { return strings.FieldsFunc(s, func(r rune) bool { return r == '\n' }) }

func (r *row) record(ctx context.Context, action string, changes []audit.Change) error {
	return audit.Record(ctx, audit.Entry{Action: action, Target: audit.Target{Type: "app", ID: r.ID, Name: r.Slug}, Changes: changes})
}
