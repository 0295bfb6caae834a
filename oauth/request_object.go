package oauth

import (
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"realmgate/oauth/clients"
	"realmgate/tenancy"
)

const (
	requestObjectType     = "oauth-authz-req+jwt"
	maxRequestObjectBytes = 16 << 10
	// openedParam says when a request object was first accepted. The browser brings the object
	// back after each page, and it may expire meanwhile, for up to timeToSignIn.
	openedParam  = "realmgate_opened"
	timeToSignIn = 30 * time.Minute
)

func errRequestObject(format string, args ...any) error {
	return Refuse("invalid_request_object", format, args...)
}

// OpenRequestObject returns the parameters of a signed request object (RFC 9101), which
// take the place of all others. Without an object it returns params, if the client may do without.
func (p *Provider) OpenRequestObject(ctx context.Context, client *clients.Client, params url.Values) (url.Values, error) {
	return p.openRequestObject(ctx, client, params, tenancy.Now(ctx))
}

// openInBrowser is OpenRequestObject for a query that travels on from page to page. It adds openedParam to it.
func (p *Provider) openInBrowser(ctx context.Context, client *clients.Client, query url.Values) (url.Values, error) {
	now := tenancy.Now(ctx)
	if query.Get("request") == "" {
		return p.openRequestObject(ctx, client, query, now)
	}
	object := url.Values{openedParam: {query.Get("request")}}
	opened, err := readMarker(ctx, object, query.Get(openedParam))
	if err != nil {
		return nil, err
	}
	if now.Sub(opened) > timeToSignIn {
		opened = now
	}
	params, err := p.openRequestObject(ctx, client, query, opened)
	if err != nil {
		return nil, err
	}
	marker, err := signMarker(ctx, object, opened)
	query.Set(openedParam, marker)
	return params, err
}

func (p *Provider) openRequestObject(ctx context.Context, client *clients.Client, outer url.Values, at time.Time) (url.Values, error) {
	object := outer.Get("request")
	switch {
	case object == "" && client.RequireSignedRequest:
		return nil, invalidRequest("This client must send its parameters in a signed request object.")
	case object == "":
		return outer, nil
	case len(outer["request"]) > 1 || outer.Has("request_uri"):
		return nil, invalidRequest("Send one request parameter, and no request_uri with it.")
	case !client.HasKeys() || strings.HasSuffix(object, "."):
		return nil, Refuse("request_not_supported", "A request object must be signed, with a key that is registered for this client.")
	}
	params := parametersOf(object)
	token, err := jwt.ParseSigned(object, assertionAlgorithms)
	var claims jwt.Claims
	if params == nil || err != nil || token.UnsafeClaimsWithoutVerification(&claims) != nil {
		return nil, errRequestObject("The request object is not a JWT of at most 16 KiB, signed with a supported algorithm.")
	}
	if err := p.checkSignature(ctx, client, token); err != nil {
		if e, ok := errors.AsType[*Error](err); ok && e != errInvalidClient {
			return nil, errRequestObject("%s", e.Description)
		} else if ok {
			return nil, errRequestObject("None of the client's keys has signed the request object.")
		}
		return nil, err
	}
	switch issuer := tenancy.Issuer(ctx); {
	case !slices.Contains([]string{"", "jwt", requestObjectType}, typeOf(token)):
		return nil, errRequestObject("The typ of the request object must be %s.", requestObjectType)
	case cmp.Or(claims.Issuer, client.ClientID) != client.ClientID, cmp.Or(params.Get("client_id"), client.ClientID) != client.ClientID:
		return nil, errRequestObject("The iss and client_id of the request object must be the client ID.")
	case len(claims.Audience) > 0 && !claims.Audience.Contains(issuer):
		return nil, errRequestObject("The aud of the request object must be %s.", issuer)
	case claims.ValidateWithLeeway(jwt.Expected{Time: at}, clockLeeway) != nil:
		return nil, errRequestObject("The request object has expired or is not valid yet.")
	case params.Has("request") || params.Has("request_uri"):
		return nil, errRequestObject("A request object can't hold another.")
	}
	params.Set("client_id", client.ClientID)
	return params, nil
}

func typeOf(token *jwt.JSONWebToken) string {
	name, _ := token.Headers[0].ExtraHeaders[jose.HeaderType].(string)
	return strings.TrimPrefix(strings.ToLower(name), "application/")
}

// isRequestObject reports whether a JWT has been through a browser, where anyone could have copied it.
func isRequestObject(token *jwt.JSONWebToken, raw string) bool {
	return typeOf(token) == requestObjectType || parametersOf(raw).Has("response_type")
}

// parametersOf reads a JWT's claims as parameters, without checking its signature. It returns nil if it can't.
func parametersOf(object string) url.Values {
	parts := strings.Split(object, ".")
	if len(parts) != 3 || len(object) > maxRequestObjectBytes {
		return nil
	}
	var claims map[string]json.RawMessage
	if payload, err := base64.RawURLEncoding.DecodeString(parts[1]); err != nil || json.Unmarshal(payload, &claims) != nil {
		return nil
	}
	params := url.Values{}
	for name, value := range claims {
		var text string
		var list []string
		switch {
		case json.Unmarshal(value, &text) == nil:
			params.Set(name, text)
		case (name == "resource" || name == "audience") && json.Unmarshal(value, &list) == nil:
			params[name] = list
		default: // a number such as max_age, or the object of claims
			params.Set(name, string(value))
		}
	}
	return params
}

// returnAddress picks from a refused request what is needed to tell the client. Nobody
// vouches for the object, but neither for the query, and the redirect URI must still match.
func returnAddress(query url.Values) url.Values {
	inner, params := parametersOf(query.Get("request")), url.Values{}
	for _, name := range []string{"redirect_uri", "scope", "state"} {
		params.Set(name, cmp.Or(query.Get(name), inner.Get(name)))
	}
	params.Set("response_mode", cmp.Or(inner.Get("response_mode"), query.Get("response_mode")))
	return params
}
