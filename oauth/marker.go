package oauth

import (
	"context"
	"encoding/base64"
	"maps"
	"net/url"
	"strconv"
	"strings"
	"time"

	"realmgate/internal/secret"
	"realmgate/tenancy"
)

// markerParam says when an authorization request was sent to the sign-in page.
// A later sign-in satisfies its prompt and max_age, which would otherwise send it
// there for ever. The marker is signed together with the request, so it can be
// neither backdated nor moved to another.
const markerParam = "realmgate_resume"

func withMarker(ctx context.Context, query url.Values, sentToSignIn time.Time) (url.Values, error) {
	if sentToSignIn.IsZero() {
		return query, nil
	}
	marker, err := signMarker(ctx, query, sentToSignIn)
	marked := maps.Clone(query)
	marked.Set(markerParam, marker)
	return marked, err
}

// takeMarker removes the marker from a request and returns its time, or zero if
// it has none that is ours.
func takeMarker(ctx context.Context, query url.Values) (time.Time, error) {
	marker := query.Get(markerParam)
	query.Del(markerParam)
	return readMarker(ctx, query, marker)
}

// readMarker returns the time that signMarker has tied to a query, or zero.
func readMarker(ctx context.Context, query url.Values, marker string) (time.Time, error) {
	if marker == "" {
		return time.Time{}, nil
	}
	digits, _, _ := strings.Cut(marker, ".")
	micros, _ := strconv.ParseInt(digits, 10, 64)
	sentToSignIn := time.UnixMicro(micros)
	if want, err := signMarker(ctx, query, sentToSignIn); err != nil || !secret.Equal(want, marker) {
		return time.Time{}, err
	}
	return sentToSignIn, nil
}

func signMarker(ctx context.Context, query url.Values, sentToSignIn time.Time) (string, error) {
	key, err := tenancy.Key(ctx)
	stamp := strconv.FormatInt(sentToSignIn.UnixMicro(), 10) + "."
	return stamp + base64.RawURLEncoding.EncodeToString(key.MAC("authorize-resume", []byte(stamp+query.Encode()))), err
}
