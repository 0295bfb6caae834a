package scim

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strconv"

	"realmgate/internal/problem"
	"realmgate/realms/scim/internal/resource"
)

const (
	defaultCount = 100
	maxCount     = 1000
	// maxPageBytes ends a page early, since a group can have any number of members.
	maxPageBytes = 8 << 20
	// scanBatch is how many rows a search reads at a time.
	scanBatch = 200
)

// search is a request for a list, and the page that it has gathered.
type search struct {
	of        *resource.Type
	filter    *resource.Filter
	selection resource.Selection
	// skip is the number of matches before the page.
	skip, count int

	total, bytes int
	page         []json.RawMessage
}

func (c *call) search(t *resource.Type) (*search, error) {
	asked := struct {
		Filter                         string
		Attributes, ExcludedAttributes []string
		StartIndex, Count              json.Number
	}{
		c.Query("filter"), c.QueryArray("attributes"), c.QueryArray("excludedAttributes"),
		json.Number(c.Query("startIndex")), json.Number(c.Query("count")),
	}
	if c.Request.Method == http.MethodPost {
		body, err := c.body()
		if err != nil {
			return nil, err
		}
		if json.Unmarshal(body, &asked) != nil {
			return nil, problem.Invalid(resource.InvalidSyntax, "The body must be a SearchRequest in JSON.")
		}
	}
	filter, err := t.ParseFilter(asked.Filter)
	start, startErr := wholeNumber("startIndex", asked.StartIndex, 1)
	count, countErr := wholeNumber("count", asked.Count, defaultCount)
	return &search{
		of: t, filter: filter, selection: t.Select(asked.Attributes, asked.ExcludedAttributes),
		skip: max(start, 1) - 1, count: min(max(count, 0), maxCount), page: []json.RawMessage{},
	}, problem.Join(err, startErr, countErr)
}

// wholeNumber reads one that is too large as the largest.
func wholeNumber(name string, written json.Number, otherwise int) (int, error) {
	n, err := strconv.ParseInt(string(written), 10, 32)
	switch {
	case written == "":
		return otherwise, nil
	case errors.Is(err, strconv.ErrSyntax):
		return 0, problem.Invalid(resource.InvalidValue, "%s must be a whole number.", name)
	}
	return int(n), nil
}

// counts notes a match, and reports whether it belongs on the page.
func (s *search) counts() bool {
	s.total++
	return s.total > s.skip && len(s.page) < s.count && s.bytes < maxPageBytes
}

func (s *search) add(r resource.Resource) {
	encoded := s.of.Encode(r, s.selection)
	s.page, s.bytes = append(s.page, encoded), s.bytes+len(encoded)
}

func (c *call) answerList(ctx context.Context, total, start int, page []json.RawMessage) error {
	c.event.Summary += ": " + strconv.Itoa(total) + " found"
	body, err := json.Marshal(struct {
		Schemas      []string          `json:"schemas"`
		TotalResults int               `json:"totalResults"`
		StartIndex   int               `json:"startIndex"`
		ItemsPerPage int               `json:"itemsPerPage"`
		Resources    []json.RawMessage `json:"Resources"`
	}{[]string{"urn:ietf:params:scim:api:messages:2.0:ListResponse"}, total, start, len(page), page})
	if err != nil {
		return err
	}
	return c.answer(ctx, http.StatusOK, body)
}
