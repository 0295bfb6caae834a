package oauth

import (
	"mime"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"realmgate/internal/web"
)

const formType = "application/x-www-form-urlencoded"

// ReadForm returns the body of a client's POST. Parameters in the query, where
// logs would keep them, are never read.
func ReadForm(r *http.Request) (url.Values, error) {
	if contentType := r.Header.Get("Content-Type"); contentType != formType {
		if mediaType, _, _ := mime.ParseMediaType(contentType); mediaType != formType {
			return nil, invalidRequest("Send the parameters in the body, as %s.", formType)
		}
	}
	if err := web.ParseForm(r); err != nil {
		return nil, err
	}
	return r.PostForm, refuseRepeats(r.PostForm)
}

func refuseRepeats(params url.Values) error {
	for name, values := range params {
		if len(values) > 1 && name != "resource" && name != "audience" {
			return invalidRequest("The parameter %q is repeated.", name)
		}
	}
	return nil
}

// words splits space-separated lists and drops repeats.
func words(lists ...string) []string {
	var all []string
	seen := map[string]bool{}
	for _, list := range lists {
		for word := range strings.FieldsSeq(list) {
			if !seen[word] {
				seen[word] = true
				all = append(all, word)
			}
		}
	}
	return all
}

// missingFrom returns an item of wanted that held lacks, or "".
func missingFrom(held, wanted []string) string {
	for _, item := range wanted {
		if !slices.Contains(held, item) {
			return item
		}
	}
	return ""
}

// encodeQuery writes a space as %20, since only parsers of forms read + as one.
func encodeQuery(params url.Values) string { return strings.ReplaceAll(params.Encode(), "+", "%20") }

// withQuery adds parameters to an address, leaving the query that it has untouched.
func withQuery(address string, params url.Values) string {
	query := encodeQuery(params)
	switch {
	case query == "":
		return address
	case !strings.Contains(address, "?"):
		return address + "?" + query
	case strings.HasSuffix(address, "?") || strings.HasSuffix(address, "&"):
		return address + query
	}
	return address + "&" + query
}
