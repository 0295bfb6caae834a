package server_test

import (
	"cmp"
	"maps"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/PuerkitoBio/goquery"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/admission"
	"realmgate/realms/limits"
	"realmgate/realms/login/logintest"
	"realmgate/tenancy/audit"
)

// deafJar sends a browser's cookies and takes none, as when a second click drops the first answer.
type deafJar struct{ http.CookieJar }

func (deafJar) SetCookies(*url.URL, []*http.Cookie) {}

// TestEveryFormCanBeSentTwiceAndLate finds each form on its page, so it also holds for forms that are added later.
func TestEveryFormCanBeSentTwiceAndLate(t *testing.T) {
	eachControlPlane(t, func(t *testing.T, w *world) {
		walk, edited, outdated := newWalk(w), 0, 0
		for _, route := range w.Router.Table() {
			// Apps post to the protocol's pages from forms of their own.
			if !route.IsPage || !route.Changes || route.Access.IsProtocol() {
				continue
			}
			stayIn(w.Admin)
			a := walk.prepare(route)
			if walk.bringOut(&a, route); a.page == nil {
				a.page = walk.pageOf(a, route)
			}
			t.Run(route.Path, func(t *testing.T) {
				a.by = fromAnywhere(a.by.In(t))
				if a.undo != nil {
					defer a.undo()
				}
				require.NotNil(t, a.page, "no page has a form for this route; add it to bringOut, or give its attempt a page")
				if route.Access.Authenticated() && a.isCompared(t) {
					if walk.sendOutdated(t, a) {
						outdated++
					}
					if a.sendStale(t) {
						edited++
					}
				}
				walk.sendTwice(t, a)
			})
		}
		require.GreaterOrEqual(t, edited, 20, "forms in which a stale page was tried")
		require.Greater(t, outdated, 2*edited, "forms that were sent with an earlier version")
	})
}

// bringOut puts the attempt's subject into the state in which its page offers the form.
func (w walk) bringOut(a *attempt, route routes.Route) {
	thing := "/api" + path.Dir(a.path)
	switch route.Path {
	case "/admin/users/{id}/enable":
		w.Admin.Patch(thing, object{"IsActive": false}).Expect(200)
	case "/admin/users/{id}/attributes/remove":
		w.Admin.Patch(path.Dir(thing), object{"Attributes": object{"department": "Sales"}}).Expect(200)
	case "/admin/users/{id}/confirm-email":
		require.NoError(w.t, admission.StoreEmailCeiling(w.Context(), path.Base(thing), rbac.Ceiling{}))
		w.Admin.Patch(thing, object{"Roles": []string{rbac.UserManager}}).Expect(200)
	case "/admin/users/{id}/reset-factors":
		user := w.someone()
		logintest.AddApp(w.t, w.Realm, user.Client)
		a.path = pathWith(route, user.ID)
	case "/admin/users/{id}/unlock":
		for locked := false; !locked; {
			var err error
			locked, err = w.Limits.Strike(w.Context(), path.Base(thing), limits.Password)
			require.NoError(w.t, err)
		}
	case "/account/sessions/{id}/revoke":
		user := w.someone()
		a.by, a.path = w.Anonymous(), pathWith(route, user.Get("/api/account/sessions").String("Items.0.Id"))
		a.by.SignIn(user.Name, servertest.Password)
	case "/admin/clients/{id}/problems/clear":
		w.make(path.Dir(a.path))
	case "/admin/clients/{id}/credentials":
		w.Admin.Patch(thing, object{"Authentication": "private_key_jwt", "JwksUri": "https://app.example.com/keys"}).Expect(200)
	case "/admin/mail/retry":
		w.make("/admin/mail")
		w.make("/admin/mail")
	case "/admin/providers/{id}/delete":
		a.path = pathWith(route, w.Admin.Get(thing).String("Slug"))
	}
}

// pageOf looks for the attempt's form on the pages nearest to its path.
func (w walk) pageOf(a attempt, route routes.Route) *servertest.Response {
	posted, query := strings.Split(a.path, "/"), url.Values{}
	typeInto(query, "", a.typed)
	if token, ok := a.fields["token"].(string); ok {
		query = url.Values{"token": {token}}
	} else if !query.Has("user_code") {
		query = nil
	}
	var candidates [][]string
	for _, page := range w.Router.Table() {
		segments := strings.Split(page.Path, "/")
		for i := range min(len(segments), len(posted)) {
			if strings.HasPrefix(segments[i], "{") && slices.Equal(segments[:i], posted[:i]) {
				segments[i] = posted[i]
			}
		}
		if page.IsPage && page.Method == http.MethodGet && !strings.Contains(strings.Join(segments, ""), "{") {
			candidates = append(candidates, segments)
		}
	}
	shared := func(segments []string) (n int) {
		for n < min(len(segments), len(posted)) && segments[n] == posted[n] {
			n++
		}
		return n
	}
	slices.SortStableFunc(candidates, func(x, y []string) int { return cmp.Or(shared(y)-shared(x), len(x)-len(y)) })
	for _, segments := range candidates {
		page := fromAnywhere(a.by).Get(strings.TrimSuffix(strings.Join(segments, "/")+"?"+query.Encode(), "?"))
		if action, _ := page.FormTo(a.path); action != "" {
			return page
		}
	}
	return nil
}

// sendTwice sends a form twice at once, and then once more. All three must get one answer.
func (w walk) sendTwice(t *testing.T, a attempt) {
	action, values := a.form()
	require.NotEmpty(t, values.Get("form_id"), "write the form with the components, which give it an ID")
	typeInto(values, "", a.fields)
	typeInto(values, "", a.typed)
	before, err := audit.Latest(w.Context())
	require.NoError(t, err)

	deaf := *a.by
	deaf.Jar = deafJar{a.by.Jar}
	var answers [3]*servertest.Response
	var clicks sync.WaitGroup
	for i := range 2 {
		clicks.Go(func() { answers[i] = deaf.Post(action, values) })
	}
	clicks.Wait()
	answers[2] = a.by.Post(action, values)
	first := answers[0]
	require.Less(t, first.Status, 400, complaint(first))
	for _, repeat := range answers[1:] {
		require.Equal(t, first.Status, repeat.Status, complaint(repeat))
		require.Equal(t, first.Body, repeat.Body)
		for _, header := range []string{"Location", "Set-Cookie", "X-Request-Id"} {
			require.Equal(t, first.Header[header], repeat.Header[header])
		}
	}
	events, err := audit.After(w.Context(), before, 100)
	require.NoError(t, err)
	for _, event := range events {
		assert.Contains(t, []string{first.Header.Get("X-Request-Id"), ""}, event.RequestID, "a repeat recorded %s", event.Action)
	}

	// The same form in a second tab is no repeat. If it is too late, its page must say so.
	values.Set("form_id", servertest.Unique("tab"))
	late := a.by.WithHeader("Origin", a.by.Origin).WithHeader("Referer", a.page.URL.String()).Post(action, values)
	require.Less(t, late.Status, 500)
	if late.Status >= 400 {
		require.NotEmpty(t, late.Find("[role=alert]").Text(), late.Body)
		require.NotZero(t, late.Find("main a.button, main form, .sidebar").Length(), "a dead end: %s", late.Text())
	}
}

// isCompared requires that the router reads the version of every form that has one.
func (a attempt) isCompared(t *testing.T) bool {
	action, values := a.form()
	if !values.Has("form_version") {
		return false
	}
	values.Set("form_version", "from another page")
	require.Contains(t, a.by.Post(action, values).Text(), "can no longer be sent", "add the route with Router.Form and a show")
	return true
}

// sendStale saves an edit in one tab, and requires that a tab from before does not undo
// it. It reports false for a form that shows nothing stored, as one that adds a thing.
func (a *attempt) sendStale(t *testing.T) bool {
	action, shown := a.form()
	reload := func() url.Values {
		a.page = a.by.Get(a.page.URL.String())
		_, values := a.form()
		return values
	}
	post := func(values url.Values) *servertest.Response {
		values = maps.Clone(values)
		values.Set("form_id", servertest.Unique("tab"))
		return a.by.Post(action, values)
	}
	form := a.page.Find("form").FilterFunction(func(_ int, f *goquery.Selection) bool { return f.AttrOr("action", "") == action }).First()
	fields := form.Find("input[name]:not([type=hidden], [type=password], [type=file], [name=confirm], [disabled]), select[name], textarea[name]")
	// A form that saves has its button say so, or edits an app. Any other may do what can't be taken back.
	saves := strings.HasPrefix(strings.TrimSpace(form.Find("button[type=submit]:not([form])").First().Text()), "Save")
	if fields.Length() == 0 || !saves && path.Base(a.path) != "edit" {
		return false
	}
	if missing := missingFrom(shown, a.typed); len(missing) > 0 {
		typeInto(shown, "", missing)
		post(shown).Expect(http.StatusSeeOther)
		shown = reload()
	}
	const choices = "select, [type=radio]" // last, since one of them can lock the admin out
	for _, field := range fields.Not(choices).AddSelection(fields.Filter(choices)).EachIter() {
		name, edit := field.AttrOr("name", ""), maps.Clone(shown)
		if edit[name] = otherValue(field, shown[name]); post(edit).Status != http.StatusSeeOther {
			continue
		}
		saved := reload()
		if slices.Equal(saved[name], shown[name]) || saved.Get(name) == "" && len(edit[name]) > 0 {
			return false // it went into a list, and the form is blank again
		}
		stale := post(shown).Expect(http.StatusConflict)
		assert.Contains(t, stale.Find(".conflict").Text(), "Changed by you")
		_, merged := stale.FormTo(a.path)
		assert.Equal(t, saved[name], merged[name], "the form that is shown again must hold the other change")
		assert.Equal(t, saved[name], reload()[name], "the stale page undid %s", name)

		shown.Del("form_version")
		post(shown).Expect(http.StatusSeeOther)
		reload()
		return true
	}
	t.Errorf("no edit of this form could be saved; give its attempt the fields that it needs")
	return false
}

// missingFrom returns the typed fields that a form has and leaves blank.
func missingFrom(shown url.Values, typed object) object {
	all, missing := url.Values{}, object{}
	typeInto(all, "", typed)
	for name, values := range all {
		if shown.Has(name) && shown.Get(name) == "" {
			missing[name] = values
		}
	}
	return missing
}

func otherValue(field *goquery.Selection, shown []string) []string {
	own, text := field.AttrOr("value", ""), strings.Join(shown, "")
	switch number, err := strconv.Atoi(text); {
	case field.Is("[type=checkbox][checked]"):
		return slices.DeleteFunc(slices.Clone(shown), func(value string) bool { return value == own })
	case field.Is("[type=checkbox]"):
		return append(slices.Clone(shown), own)
	case field.Is("[type=radio]:not([checked])"):
		return []string{own}
	case field.Is("select"):
		return []string{field.Find("option:not([selected])").Last().AttrOr("value", "?")}
	case field.Is("textarea[name=Manifest]"):
		return []string{text + "# more"}
	case field.Is("textarea") && text != "":
		return []string{text + "\nmore." + strings.Fields(text)[0]}
	case err == nil || field.Is("[type=number]"):
		return []string{strconv.Itoa(max(number+1, 40))}
	case text != "" && text[0] >= '1' && text[0] <= '8': // a lifetime, such as "5 minutes"
		return []string{string(text[0]+1) + text[1:]}
	}
	return []string{text + "x"}
}
