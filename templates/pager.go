package templates

import (
	"html/template"
	"net/url"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// maxTrailBytes keeps an address well within what proxies accept.
const maxTrailBytes = 3000

// pager takes anything with the TotalCount and NextCursor of a paging.List.
//
// A cursor only leads forward, so the address carries the way back: "trail" holds the
// cursors of the pages before this one, and "page" its number. Every list can
// therefore page both ways, however it is read.
func (v *view) pager(list any) (template.HTML, error) {
	fields, err := members(reflect.ValueOf(list), "TotalCount", "NextCursor")
	if err != nil {
		return "", err
	}
	here := placeOf(v.frame.URL.Query())
	links := struct {
		speaker
		Total, First, Previous, Next string
		Page                         int
	}{speaker: v.speaker(), Total: plain(fields[0]), Page: here.number}
	if here.cursor != "" {
		links.First = pagePlace{}.address(v.frame.URL)
	}
	if previous, known := here.previous(); known {
		links.Previous = previous.address(v.frame.URL)
	}
	if next := plain(fields[1]); next != "" {
		links.Next = here.next(next).address(v.frame.URL)
	}
	return v.render("pager", links)
}

// pagePlace is a page of a list. Its number is 0 when an address gave only a cursor.
type pagePlace struct {
	cursor string
	number int
	trail  []string
}

func placeOf(query url.Values) pagePlace {
	if query.Get("cursor") == "" {
		return pagePlace{number: 1}
	}
	number, _ := strconv.Atoi(query.Get("page"))
	// Cursors are base64url, which has no dot.
	trail := strings.FieldsFunc(query.Get("trail"), func(r rune) bool { return r == '.' })
	return pagePlace{cursor: query.Get("cursor"), number: max(number, 0), trail: trail}
}

func (p pagePlace) previous() (previous pagePlace, known bool) {
	last := len(p.trail) - 1
	if last < 0 {
		return pagePlace{}, p.number == 2
	}
	return pagePlace{cursor: p.trail[last], number: p.number - 1, trail: p.trail[:last]}, true
}

func (p pagePlace) next(cursor string) pagePlace {
	if p.number == 0 {
		return pagePlace{cursor: cursor}
	}
	next := pagePlace{cursor: cursor, number: p.number + 1, trail: slices.Clone(p.trail)}
	if p.cursor != "" {
		next.trail = append(next.trail, p.cursor)
	}
	for len(strings.Join(next.trail, ".")) > maxTrailBytes {
		next.trail = next.trail[1:]
	}
	return next
}

func (p pagePlace) address(list *url.URL) string {
	query := list.Query()
	toFirstPage(query)
	if p.cursor != "" {
		query.Set("cursor", p.cursor)
	}
	if p.number > 1 {
		query.Set("page", strconv.Itoa(p.number))
	}
	if len(p.trail) > 0 {
		query.Set("trail", strings.Join(p.trail, "."))
	}
	return (&url.URL{Path: list.Path, RawQuery: query.Encode()}).String()
}

func toFirstPage(query url.Values) {
	query.Del("cursor")
	query.Del("page")
	query.Del("trail")
}
