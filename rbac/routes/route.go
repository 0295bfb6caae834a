package routes

import (
	"context"
	"net/http"
	"time"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/templates"
)

type audience int

const (
	undeclared audience = iota
	protocol
	anyone
	signedIn
	person
	anyAdmin
	permitted
)

// Access says who may use a route. A route without one can't be added.
type Access struct {
	audience   audience
	permission rbac.Permission
	// alternative, if set, does as well as permission.
	alternative rbac.Permission
}

// Protocol is for endpoints that other sites and programs call, and that check
// credentials themselves. The router reads neither cookie nor Origin for them.
func Protocol() Access { return Access{audience: protocol} }

// Anyone is for anonymous callers on this origin. A page still learns who is
// signed in; on a change, only if the CSRF token came along.
func Anyone() Access { return Access{audience: anyone} }

// SignedIn is for any user, by session or by API token.
func SignedIn() Access { return Access{audience: signedIn} }

// InPerson is for any user, by session only. It keeps a token from changing the
// credentials of its owner.
func InPerson() Access { return Access{audience: person} }

// AnyAdmin is for callers who hold at least one permission.
func AnyAdmin() Access { return Access{audience: anyAdmin} }

// Needs is for callers who hold a permission.
func Needs(permission rbac.Permission) Access {
	return Access{audience: permitted, permission: permission}
}

// Or lets the holders of a second permission in as well.
func (a Access) Or(permission rbac.Permission) Access { a.alternative = permission; return a }

// onControlPlane reports whether only a permission of the control plane gets anybody in.
func (a Access) onControlPlane() bool {
	return a.permission.OnControlPlane() && (a.alternative == "" || a.alternative.OnControlPlane())
}

// Permission returns what Needs was given, or "".
func (a Access) Permission() rbac.Permission { return a.permission }

// Authenticated reports whether the router refuses anonymous callers.
func (a Access) Authenticated() bool { return a.audience > anyone }

// IsProtocol reports whether the handler checks credentials itself.
func (a Access) IsProtocol() bool { return a.audience == protocol }

func (a Access) check(ctx context.Context) error {
	switch p := rbac.From(ctx); {
	case !a.Authenticated():
		return nil
	case p == nil:
		return rbac.ErrAnonymous
	case a.audience == permitted && (a.alternative == "" || !p.Can(a.alternative)):
		return rbac.Require(ctx, a.permission)
	case a.audience == anyAdmin && !p.IsAdmin():
		return problem.Forbidden("Auth.Forbidden", "This is for admins of this realm.")
	case a.audience == signedIn && p.UserID == "":
		return problem.Forbidden("Auth.Forbidden", "This is for users. Sign in, or use a user's API token.")
	case a.audience == person && p.Credential != rbac.Session:
		return problem.Forbidden("Auth.SessionRequired", "A token can't do this. Sign in, and use the session.")
	}
	return nil
}

// Route is one row of the route table.
type Route struct {
	Method string
	// Path has parameters in braces: /api/admin/users/{id}.
	Path string
	// Name is noun.verb. It is the operation ID of an API route, and the action
	// under which a denial or a rejected change is audited.
	Name    string
	Access  Access
	Summary string
	// IsPage is set for routes that answer a browser with HTML.
	IsPage bool
	// Changes is set for every method but GET, unless ReadOnly cleared it.
	Changes bool

	status      int
	maxBody     int64
	timeout     time.Duration
	selfAudited bool
	secretURL   bool
	ownETag     bool
	link        *link
	// handle answers a page, and show renders a form again. They are pointers so that routes stay comparable.
	handle, show *Handler
}

// Get starts a route.
func Get(path, name string, access Access) Route { return On(http.MethodGet, path, name, access) }

// Post starts a route.
func Post(path, name string, access Access) Route { return On(http.MethodPost, path, name, access) }

// Patch starts a route.
func Patch(path, name string, access Access) Route { return On(http.MethodPatch, path, name, access) }

// Delete starts a route.
func Delete(path, name string, access Access) Route { return On(http.MethodDelete, path, name, access) }

// On starts a route with any method.
func On(method, path, name string, access Access) Route {
	return Route{Method: method, Path: path, Name: name, Access: access, Changes: !safe(method)}
}

// Doc gives the summary for the OpenAPI document.
func (r Route) Doc(summary string) Route { r.Summary = summary; return r }

// Answers sets the status of a success, in place of 200 or 204.
func (r Route) Answers(status int) Route { r.status = status; return r }

// Created is Answers(201).
func (r Route) Created() Route { return r.Answers(http.StatusCreated) }

// ReadOnly marks a POST that changes nothing, such as a preview.
func (r Route) ReadOnly() Route { r.Changes = false; return r }

// SelfAudited marks a route whose service records its own failures.
func (r Route) SelfAudited() Route { r.selfAudited = true; return r }

// SecretURL marks the page, and its form, that a mailed link with a token leads
// to. They send no referrer.
func (r Route) SecretURL() Route { r.secretURL = true; return r }

// OwnETag marks a route whose handler reads If-Match itself, since it changes no single item.
func (r Route) OwnETag() Route { r.ownETag = true; return r }

// Long gives callers who pass the route's guard a larger body and more time, for
// uploads and exports.
func (r Route) Long(maxBody int64, timeout time.Duration) Route {
	r.maxBody, r.timeout = maxBody, timeout
	return r
}

// IsLong reports whether the route has limits of its own.
func (r Route) IsLong() bool { return r.timeout > 0 }

// SignsOut reports whether the route ends the caller's own session. No limit may refuse that.
func (r Route) SignsOut() bool { return r.Name == "security.logout" }

// Section is a part of the sidebar. They appear in this order.
type Section int

// The sections.
const (
	Top Section = iota
	ControlPlane
	Directory
	Applications
	Security
	Realm
	Account
)

func (s Section) heading() string {
	return [...]string{"", "Control plane", "Directory", "Applications", "Security", "Realm", "Your account"}[s]
}

type link struct {
	section Section
	order   int
	item    templates.NavItem
	// listed may be nil, for always.
	listed func(context.Context) bool
}

// InNav lists a page in the sidebar of those who may open it. Lower orders come
// first within a section.
func (r Route) InNav(section Section, order int, label, icon string) Route {
	r.link = &link{section, order, templates.NavItem{Section: section.heading(), Label: label, Path: r.Path, Icon: icon}, nil}
	return r
}

// ListedIf follows InNav for a page that only some realms have a use for.
func (r Route) ListedIf(listed func(context.Context) bool) Route {
	r.link = &link{r.link.section, r.link.order, r.link.item, listed}
	return r
}

func safe(method string) bool {
	return method == http.MethodGet || method == http.MethodHead || method == http.MethodOptions
}
