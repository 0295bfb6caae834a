package servertest

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/PuerkitoBio/goquery"
	"github.com/stretchr/testify/require"
)

const (
	maxRedirects   = 10
	maxQuotedBytes = 2000
)

// Response is an answer that has been read whole.
type Response struct {
	Status int
	Header http.Header
	Body   string
	URL    *url.URL

	method string
	client *Client
}

func (r *Response) describe() string {
	body := r.Body
	if strings.HasPrefix(r.Header.Get("Content-Type"), "text/html") {
		body = r.Text()
	}
	return fmt.Sprintf("%s %s answered %d %s\n%s", r.method, r.URL, r.Status, r.Header.Get("Location"), body[:min(len(body), maxQuotedBytes)])
}

// Expect ends the test unless the status is this one.
func (r *Response) Expect(status int) *Response {
	r.client.t.Helper()
	if r.Status != status {
		r.client.t.Fatalf("want status %d, but %s", status, r.describe())
	}
	return r
}

// ExpectProblem ends the test unless this is a problem document with this status and code.
func (r *Response) ExpectProblem(status int, code string) *Response {
	r.client.t.Helper()
	require.Equal(r.client.t, code, r.Expect(status).String("code"), r.describe())
	return r
}

// Decode reads the JSON body into a value.
func (r *Response) Decode(into any) {
	r.client.t.Helper()
	require.NoError(r.client.t, json.Unmarshal([]byte(r.Body), into), r.describe())
}

// Value returns the JSON value at a path such as "Items.0.Id", or nil.
func (r *Response) Value(path string) any {
	r.client.t.Helper()
	var value any
	r.Decode(&value)
	for key := range strings.SplitSeq(path, ".") {
		list, _ := value.([]any)
		object, _ := value.(map[string]any)
		if i, err := strconv.Atoi(key); err == nil && i < len(list) {
			value = list[i]
		} else {
			value = object[key]
		}
	}
	return value
}

// String returns the JSON value at a path as text, and ends the test if there is none.
func (r *Response) String(path string) string {
	r.client.t.Helper()
	value := r.Value(path)
	if value == nil {
		r.client.t.Fatalf("want the field %s, but %s", path, r.describe())
	}
	return fmt.Sprint(value)
}

// Location returns where a redirect leads, and ends the test if this is none.
func (r *Response) Location() *url.URL {
	r.client.t.Helper()
	location, err := r.URL.Parse(r.Header.Get("Location"))
	if err != nil || r.Header.Get("Location") == "" {
		r.client.t.Fatalf("want a redirect, but %s", r.describe())
	}
	return location
}

// Follow follows redirects until there is a page, or one leaves the origin.
func (r *Response) Follow() *Response {
	r.client.t.Helper()
	for hops := 0; r.Status/100 == 3 && r.Location().Host == r.URL.Host; hops++ {
		require.Less(r.client.t, hops, maxRedirects, "redirect loop: %s", r.describe())
		r = r.client.Get(r.Location().String())
	}
	return r
}

// Find selects elements of an HTML body.
func (r *Response) Find(selector string) *goquery.Selection {
	page, err := goquery.NewDocumentFromReader(strings.NewReader(r.Body))
	require.NoError(r.client.t, err)
	return page.Find(selector)
}

// Text returns the words of an HTML body, separated by single spaces.
func (r *Response) Text() string { return strings.Join(strings.Fields(r.Find("body").Text()), " ") }

// Submit presses the submit button with this label, as a browser would, after
// changing some fields. It follows redirects within the origin.
func (r *Response) Submit(label string, changes url.Values) *Response {
	r.client.t.Helper()
	button := r.Find("button:not([type=button])").FilterFunction(func(_ int, b *goquery.Selection) bool { return strings.TrimSpace(b.Text()) == label }).First()
	form := button.Closest("form")
	if id, ok := button.Attr("form"); ok {
		form = r.Find("form#" + id)
	}
	if form.Length() == 0 {
		r.client.t.Fatalf("want a form with the button %q, but %s", label, r.describe())
	}
	values := formValues(form)
	if name, ok := button.Attr("name"); ok {
		values.Set(name, button.AttrOr("value", ""))
	}
	maps.Copy(values, changes)
	action, err := r.URL.Parse(form.AttrOr("action", ""))
	require.NoError(r.client.t, err)
	browser := r.client.WithHeader("X-CSRF-Token", "").WithHeader("Origin", r.URL.Scheme+"://"+r.URL.Host).WithHeader("Referer", r.URL.String())
	answer := browser.Post(action.String(), values)
	answer.client = r.client
	return answer.Follow()
}

func formValues(form *goquery.Selection) url.Values {
	values := url.Values{}
	for _, field := range form.Find("[name]:not(button):not([disabled])").EachIter() {
		name := field.AttrOr("name", "")
		switch {
		case field.Is("textarea"):
			values.Add(name, field.Text())
		case field.Is("select"):
			values.Add(name, field.Find("option[selected]").AttrOr("value", field.Find("option").AttrOr("value", "")))
		case field.Is("[checked]") || !field.Is("[type=checkbox], [type=radio]"):
			values.Add(name, field.AttrOr("value", ""))
		}
	}
	return values
}
