package dpop

import (
	"net/url"
	"slices"
	"strings"
)

type target struct {
	scheme, host, port string
	segments           []string
}

// sameTarget compares two URLs without their query and fragment. Letter case
// in the origin, a default port and percent-encoding make no difference. Dot
// segments do, since routers disagree on what they mean.
func sameTarget(a, b string) bool {
	x, okX := parseTarget(a)
	y, okY := parseTarget(b)
	return okX && okY && x.scheme == y.scheme && x.host == y.host && x.port == y.port &&
		slices.Equal(x.segments, y.segments)
}

func parseTarget(raw string) (target, bool) {
	u, err := url.Parse(raw)
	if err != nil || u.User != nil || u.Hostname() == "" {
		return target{}, false
	}
	t := target{scheme: u.Scheme, host: strings.ToLower(u.Hostname()), port: u.Port()}
	if (t.scheme == "https" && t.port == "443") || (t.scheme == "http" && t.port == "80") {
		t.port = ""
	}
	// EscapedPath would lose a %2F in a path that also holds, say, a bare |.
	path := u.RawPath
	if path == "" {
		path = u.EscapedPath()
	}
	// Splitting before decoding keeps a%2Fb apart from a/b.
	for segment := range strings.SplitSeq(strings.TrimPrefix(path, "/"), "/") {
		decoded, err := url.PathUnescape(segment)
		if err != nil {
			return target{}, false
		}
		t.segments = append(t.segments, decoded)
	}
	return t, true
}
