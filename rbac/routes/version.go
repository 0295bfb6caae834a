package routes

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"io"
	"net/url"
	"time"

	"realmgate/internal/formstate"
	"realmgate/internal/problem"
	"realmgate/internal/seal"
	"realmgate/internal/secret"
	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/templates"
	"realmgate/tenancy"
)

const versionPurpose = "form-version"

var errFormOutOfDate = problem.Conflict("Form.OutOfDate",
	"This changed after you opened the page, so nothing was saved. Check it and send it again.")

// version is what a form showed, and how to render it again.
type version struct {
	formstate.Shown
	Page, Query string
	At          time.Time
	// UserID is whom it was shown to.
	UserID string `json:",omitempty"`
}

func openVersion(key seal.Key, sent string) (v version, ok bool) {
	sealed, _ := base64.RawURLEncoding.DecodeString(sent)
	plain, err := key.Open(versionPurpose, sealed)
	ok = err == nil && json.Unmarshal(plain, &v) == nil
	return v, ok
}

func (v version) seal(key seal.Key) string {
	plain, _ := json.Marshal(v) // it holds only text and a time
	return base64.RawURLEncoding.EncodeToString(key.Seal(versionPurpose, plain))
}

// stamper fills the hidden fields of the forms on one page.
type stamper struct {
	request *web.Request
	// page is the version of a form without the form. Its key is nil for a visitor.
	page     version
	key      *seal.Key
	labelled bool
}

func (v *Visit) stamper(ctx context.Context, page string) (*stamper, error) {
	s := &stamper{request: web.From(ctx), page: version{Page: page, Query: v.Request.URL.RawQuery, At: v.began}}
	if rbac.From(ctx) == nil {
		return s, nil
	}
	key, err := tenancy.Key(ctx)
	s.key, s.page.UserID = &key, rbac.From(ctx).UserID
	return s, err
}

// ID also gives the browser its cookie, so only a page with a form sets one.
func (s *stamper) ID() string {
	if !s.labelled && s.request.Cookie(browserCookie) == "" {
		s.request.SetCookie(browserCookie, secret.New(), formMemory)
	}
	s.labelled = true
	return secret.New()
}

func (s *stamper) Version(shown formstate.Shown) string {
	if s.key == nil {
		return ""
	}
	form := s.page
	form.Shown = shown
	return form.seal(*s.key)
}

// lookout takes the place of the browser, and finds one form of a page.
type lookout struct {
	wanted version
	found  *formstate.Shown
}

func (*lookout) ID() string { return "" }

func (l *lookout) Version(shown formstate.Shown) string {
	if shown.Action == l.wanted.Action && shown.Nth == l.wanted.Nth {
		l.found = &shown
	}
	return ""
}

func (l *lookout) render(renderer *templates.Renderer, page string, frame templates.Frame, data any) error {
	if page != l.wanted.Page {
		return nil
	}
	frame.Stamper = l
	return renderer.Page(io.Discard, page, frame, data)
}

// staleForm is a post that would have undone a change.
type staleForm struct {
	conflict *formstate.Conflict
	// merged holds both sides, and the version that they are based on.
	merged url.Values
	based  version
}

// handleCurrent runs a form's handler unless the form is out of date. In that case
// it leaves in v what show needs, and returns errFormOutOfDate.
func (v *Visit) handleCurrent(route *Route, handle, show Handler) error {
	ctx, sent := v.Request.Context(), v.Field(formstate.VersionField)
	run := func() error { return handle(v.Request.Context(), v) }
	if sent == "" || show == nil || !route.Changes || !route.Access.Authenticated() {
		return run()
	}
	key, err := tenancy.Key(ctx)
	if err != nil {
		return err
	}
	based, ok := openVersion(key, sent)
	if !ok {
		return problem.Invalid(errFormOutOfDate.Code, "This page can no longer be sent. Open it again.")
	}
	var stale *staleForm
	check := func(ctx context.Context) (err error) {
		if stale, err = v.compare(ctx, based, show); err == nil && stale != nil && stale.conflict != nil {
			return errOutOfDate
		}
		return err
	}
	// A mere question overwrites no field, and one that ends access must not wait for the realm's lock.
	if based.Has(formstate.Wording) && !based.Has(formstate.Basis) {
		if err = check(tenancy.Fresh(ctx)); err == nil {
			err = run()
		}
	} else {
		err = provided(v.Context, check, run)
	}
	if !errors.Is(err, errOutOfDate) {
		return err
	}
	if stale == nil || stale.conflict == nil { // it was overtaken at the last moment
		if err := check(tenancy.Fresh(ctx)); err != nil && !errors.Is(err, errOutOfDate) {
			return err
		}
	}
	if stale != nil && stale.conflict != nil {
		if stale.conflict.Editors, err = editors(ctx, v.Params, route, based.At, stale.conflict.Changes); err != nil {
			return err
		}
		stale.merged.Set(formstate.VersionField, stale.based.seal(key))
		v.stale = stale
	}
	return errFormOutOfDate
}

// compare renders the form again, unseen. It returns nil if the page no longer has
// the form or the thing is gone, which is for the handler to judge.
func (v *Visit) compare(ctx context.Context, based version, show Handler) (*staleForm, error) {
	c, _ := aside(ctx, v.Context, based.Query)
	look := v.router.Visit(c)
	look.lookout = &lookout{wanted: based}
	if err := show(c.Request.Context(), look); err != nil && (!problem.From(err).CallerFault() || problem.HasCode(err, "Auth.Forbidden")) {
		return nil, err
	}
	now := look.lookout.found
	if now == nil {
		return nil, nil
	}
	stale := &staleForm{based: version{Shown: *now, Page: based.Page, Query: based.Query, At: look.began, UserID: based.UserID}}
	stale.conflict, stale.merged = formstate.Merge(based.Shown, *now, v.Request.PostForm)
	return stale, nil
}
