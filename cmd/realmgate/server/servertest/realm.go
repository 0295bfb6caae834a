package servertest

import (
	"context"
	"crypto/rand"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/realms"
	"realmgate/realms/limits"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

// Password is the password of every user that this package makes.
const Password = "Correct-Horse-7-Battery"

// Realm is a realm in a test, with a signed-in admin.
type Realm struct {
	*Deployment
	Slug   string
	Host   string
	Issuer string
	Admin  *User

	t testing.TB
}

// User is an account and a browser that is signed in to it.
type User struct {
	*Client
	ID    string
	Name  string
	Email string
}

// Event is an audit record, without its erasable parts.
type Event struct {
	Seq                                                               int64
	Action, Outcome, Reason, ActorType, ActorID, TargetType, TargetID string
}

// Unique returns the prefix with a random ending, fit for a slug or a user name.
func Unique(prefix string) string { return prefix + "-" + strings.ToLower(rand.Text()[:8]) }

// NewRealm creates a realm whose admin is named "admin".
func (d *Deployment) NewRealm(t testing.TB) *Realm {
	t.Helper()
	ctx, err := d.Realms.Operate(context.Background(), tenancy.SystemSlug)
	require.NoError(t, err)
	slug := Unique("realm")
	_, err = d.Realms.CreateWith(ctx, realms.NewRealm{Slug: slug, DisplayName: "Acme"}, func(context.Context) error { return nil })
	require.NoError(t, err)
	return d.Realm(t, slug).withAdmin("admin")
}

// System returns the control plane with a new operator as its Admin. Tests share
// it, so change its clock or settings only in a deployment from New.
func (d *Deployment) System(t testing.TB) *Realm {
	t.Helper()
	return d.Realm(t, tenancy.SystemSlug).withAdmin(Unique("operator"))
}

// Realm returns a realm that exists, without an Admin.
func (d *Deployment) Realm(t testing.TB, slug string) *Realm {
	t.Helper()
	r := &Realm{Deployment: d, Slug: slug, t: t}
	ctx := r.Context()
	r.Host, r.Issuer = tenancy.Current(ctx).PrimaryDomain, tenancy.Issuer(ctx)
	return r
}

func (r *Realm) withAdmin(name string) *Realm {
	r.t.Helper()
	r.Admin = r.AddUser(name)
	require.NoError(r.t, r.RBAC.MakeAdministrator(r.Context(), r.Admin.ID))
	// A test makes more calls in a minute than a person may.
	_, _, err := r.Limits.Section(r.Context()).Update(r.Context(), func(l *limits.Settings) error {
		l.APIPerSession.Max = limits.MostEvents
		return nil
	})
	require.NoError(r.t, err)
	r.Admin.SignIn(name, Password)
	return r
}

// Context returns the operator's context in the realm, for calling services.
func (r *Realm) Context() context.Context {
	r.t.Helper()
	ctx, err := r.Realms.Operate(context.Background(), r.Slug)
	require.NoError(r.t, err)
	return ctx
}

// Anonymous returns a new browser without cookies.
func (r *Realm) Anonymous() *Client {
	c := NewClient(r.t, r.Address, r.Issuer)
	c.inspect = r.expectAudited
	return c
}

// AddUser makes a user with these existing roles, who is not signed in. Their
// email is <name>@<slug>.example.com.
func (r *Realm) AddUser(name string, roles ...string) *User {
	r.t.Helper()
	ctx := r.Context()
	user := &users.User{Profile: users.Profile{UserName: name, Email: name + "@" + r.Slug + ".example.com"}, EmailVerified: true, Active: true, PasswordHash: r.passwordHash(r.t)}
	require.NoError(r.t, r.Users.Insert(ctx, user))
	policy, err := r.RBAC.Policy(ctx)
	require.NoError(r.t, err)
	for _, name := range roles {
		role := policy.RoleNamed(name)
		require.NotNil(r.t, role, "there is no role %s", name)
		require.NoError(r.t, tenancy.DB(ctx).Exec("INSERT INTO user_roles (user_id, role_id, source) VALUES (?, ?, '')", user.ID, role.ID).Error)
	}
	return &User{Client: r.Anonymous(), ID: user.ID, Name: user.UserName, Email: user.Email}
}

// NewUser is AddUser for a user who is signed in.
func (r *Realm) NewUser(name string, roles ...string) *User {
	r.t.Helper()
	user := r.AddUser(name, roles...)
	user.SignIn(name, Password)
	return user
}

// Advance moves the realm's clock forward.
func (r *Realm) Advance(by time.Duration) {
	stored, _ := r.offsets.Load(r.Slug)
	offset, _ := stored.(time.Duration)
	r.offsets.Store(r.Slug, offset+by)
}

// RunJobs runs the realm's background jobs now.
func (r *Realm) RunJobs() {
	r.t.Helper()
	require.NoError(r.t, r.Store.RunJobs(r.Context()))
}

// Events returns the audit records with an action, or all for "", oldest first.
func (r *Realm) Events(action string) []Event {
	r.t.Helper()
	var events []Event
	require.NoError(r.t, tenancy.DB(r.Context()).Table("audit_events").Where("? IN ('', action)", action).Order("seq").Find(&events).Error)
	return events
}

// HTTPClient reaches every host at this deployment, for OIDC libraries.
func (d *Deployment) HTTPClient() *http.Client { return &http.Client{Transport: Transport(d.Address)} }

func (d *Deployment) passwordHash(t testing.TB) string {
	d.hashOnce.Do(func() {
		var err error
		d.hash, err = d.Hasher.Hash(context.Background(), Password)
		require.NoError(t, err)
	})
	return d.hash
}
