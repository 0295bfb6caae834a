package oauth

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"

	"realmgate/oauth/clients"
	"realmgate/realms/limits"
)

const codeInvalidClient = "invalid_client"

// errInvalidClient does not say whether the client exists.
var errInvalidClient = invalidClient("The client is unknown or switched off, or its credential is wrong.")

func invalidClient(format string, args ...any) *Error {
	return Refuse(codeInvalidClient, format, args...).WithStatus(http.StatusUnauthorized)
}

// AuthenticateClient reads a client's POST and checks its credential. A public
// client has none, and is only identified. The response gets the client's CORS headers.
func (p *Provider) AuthenticateClient(c *gin.Context) (*clients.Client, url.Values, error) {
	form, err := p.readClientForm(c)
	if err != nil {
		return nil, nil, err
	}
	if path := c.FullPath(); path != PathIntrospect && path != PathRevoke {
		if err := p.learnClient(c.Request.Context(), claimedClient(c.Request)); err != nil {
			return nil, nil, err
		}
	}
	client, err := p.checkCredential(c, form)
	if err != nil {
		return nil, nil, err
	}
	return client, form, nil
}

// readClientForm reads nothing from an address that has failed to authenticate too often.
func (p *Provider) readClientForm(c *gin.Context) (url.Values, error) {
	ctx := c.Request.Context()
	p.allowOrigin(c, nil)
	if err := p.Limits.Blocked(ctx, limits.ByAddress(ctx, limits.ClientAuthentication)); err != nil {
		return nil, err
	}
	return ReadForm(c.Request)
}

// checkCredential stands in for fosite's default strategy, which takes a database's
// failure for a wrong client, fetches keys from any address, and bounds no assertion's life.
func (p *Provider) checkCredential(c *gin.Context, form url.Values) (*clients.Client, error) {
	client, err := p.authenticate(c.Request, form)
	if err != nil {
		if e, ok := errors.AsType[*Error](err); ok && e.Code == codeInvalidClient {
			ctx := c.Request.Context()
			err = cmp.Or(p.Limits.Fail(ctx, limits.ByAddress(ctx, limits.ClientAuthentication)), err)
		}
		return nil, err
	}
	// Only browsers send Sec-Fetch-Site, and only they hide the answer.
	if !p.allowOrigin(c, client) && c.GetHeader("Origin") != "" && strings.HasSuffix(c.GetHeader("Sec-Fetch-Site"), "-site") {
		p.note(c.Request.Context(), client.ClientID, clients.Refusal{
			Code: clients.ProblemOrigin, Sent: c.GetHeader("Origin"),
			Detail: "The browser hid the answer from a page that is not one of the app's origins.",
		})
	}
	return client, nil
}

func (p *Provider) authenticate(r *http.Request, form url.Values) (client *clients.Client, err error) {
	ctx := r.Context()
	basicID, basicSecret, hasBasic := r.BasicAuth()
	formID, formSecret, assertion := form.Get("client_id"), form.Get("client_secret"), form.Get("client_assertion")
	switch {
	case (hasBasic && formSecret != "") || (assertion != "" && (hasBasic || formSecret != "")):
		return nil, invalidRequest("Authenticate the client in one way only.")
	case assertion != "":
		client, err = p.byAssertion(r, form.Get("client_assertion_type"), assertion)
	case hasBasic:
		client, err = p.byBasic(ctx, basicID, basicSecret)
	case formID == "":
		return nil, invalidClient("Authenticate the client, or send the client_id of a public one.")
	default:
		client, err = p.bySecret(ctx, []string{formID}, []string{formSecret})
	}
	if err == nil && formID != "" && formID != client.ClientID {
		return nil, invalidClient("The client_id parameter names another client than the credential does.")
	}
	return client, err
}

func (p *Provider) byBasic(ctx context.Context, id, secret string) (*clients.Client, error) {
	client, err := p.bySecret(ctx, readings(id), readings(secret))
	// A client ID that was sent with its colons unencoded has been cut at the first.
	if colon := strings.LastIndexByte(secret, ':'); colon >= 0 && errors.Is(err, errInvalidClient) {
		return p.bySecret(ctx, []string{id + ":" + secret[:colon]}, []string{secret[colon+1:]})
	}
	return client, err
}

// readings returns what a part of a Basic credential can mean. RFC 6749 has it
// form-encoded, but many clients send it as it is.
func readings(part string) []string {
	decoded, err := url.QueryUnescape(part)
	if err != nil {
		return []string{part}
	}
	return slices.Compact([]string{decoded, part})
}

func (p *Provider) bySecret(ctx context.Context, ids, secrets []string) (*clients.Client, error) {
	for _, id := range ids {
		client, err := p.Clients.Lookup(ctx, id)
		if err != nil {
			return nil, err
		}
		switch {
		case client == nil:
		case secrets[0] == "" && client.IsPublic():
			return client, nil
		case secrets[0] != "" && client.Authentication == clients.AuthSecret:
			for _, secret := range secrets {
				if matches, err := p.Clients.VerifySecret(ctx, client, secret); matches || err != nil {
					return client, err
				}
			}
		}
	}
	return nil, errInvalidClient
}
