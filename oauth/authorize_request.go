package oauth

import (
	"cmp"
	"context"
	"errors"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"time"

	"realmgate/oauth/clients"
)

const (
	challengeMethod = "S256"
	maxNonceLength  = 1024

	modeQuery    = "query"
	modeFragment = "fragment"
	modeFormPost = "form_post"

	promptNone    = "none"
	promptLogin   = "login"
	promptConsent = "consent"
	promptSelect  = "select_account"
)

var (
	responseModes = []string{modeQuery, modeFragment, modeFormPost}
	prompts       = []string{promptNone, promptLogin, promptConsent, promptSelect}
	// digestPattern is a SHA-256 in base64url: a PKCE challenge or a key's thumbprint.
	digestPattern = regexp.MustCompile(`^[A-Za-z0-9_-]{43}$`)
)

// authorization is a request to the authorization endpoint whose client and
// redirect URI are sound, so that it can be answered by a redirect.
type authorization struct {
	client      *clients.Client
	params      url.Values
	redirectURI string
	// requestURI is set when params were pushed.
	requestURI string
	// refusal is why its request object was not accepted. params then only say where to send that.
	refusal error

	// check sets the rest.
	reach      Reach
	prompts    []string
	maxAge     *time.Duration
	hintedUser string
	claims     claimsRequest
}

// CheckAuthorization says whether the authorization endpoint would accept these
// parameters from a client, before anyone has signed in.
func (p *Provider) CheckAuthorization(ctx context.Context, client *clients.Client, params url.Values) error {
	a, err := newAuthorization(client, params)
	if err != nil {
		return err
	}
	return p.check(ctx, a)
}

// readAuthorization fails where there is no address that can be trusted with the error.
func (p *Provider) readAuthorization(ctx context.Context, query url.Values) (a *authorization, err error) {
	clientID, params := query.Get("client_id"), query
	defer func() { p.noteRefusal(ctx, clientID, params, err) }()
	if len(query["client_id"]) != 1 {
		return nil, invalidRequest("The request must have exactly one client_id.")
	}
	if err := p.learnClient(ctx, clientID); err != nil {
		return nil, err
	}
	client, err := p.Clients.Lookup(ctx, clientID)
	if err != nil {
		return nil, err
	}
	if client == nil {
		return nil, Refuse(codeInvalidClient, "The app that sent you here is not registered, or is switched off. Check its client_id.")
	}
	var refusal error
	requestURI := query.Get("request_uri")
	// An address that could be fetched is a request object by reference, which check refuses.
	if u, _ := url.Parse(requestURI); p.Pushed != nil && u != nil && u.Scheme == "urn" {
		if params, err = p.Pushed.Load(ctx, client.ClientID, requestURI); err != nil {
			return nil, err
		}
	} else {
		requestURI = ""
		if params, refusal = p.openInBrowser(ctx, client, query); refusal != nil {
			params = returnAddress(query)
		}
	}
	if a, err = newAuthorization(client, params); err == nil {
		a.requestURI, a.refusal = requestURI, refusal
	} else if refusal != nil {
		err = refusal
	}
	return a, err
}

// newAuthorization matches the redirect URI itself. fosite's match is not a strategy:
// it frees the port of a confidential client's loopback address, and not that of localhost.
func newAuthorization(client *clients.Client, params url.Values) (*authorization, error) {
	a := &authorization{client: client, params: params, redirectURI: params.Get("redirect_uri")}
	// OAuth lets a client leave out its only redirect URI. OpenID Connect does not.
	if a.redirectURI == "" && len(client.RedirectURIs) == 1 && !slices.Contains(words(params.Get("scope")), scopeOpenID) {
		a.redirectURI = client.RedirectURIs[0]
	}
	switch {
	case a.redirectURI == "" || len(params["redirect_uri"]) > 1:
		return nil, invalidRequest("The request must have exactly one redirect_uri.")
	case !client.AllowsRedirect(a.redirectURI):
		return nil, errRedirectURI
	}
	return a, nil
}

func (p *Provider) check(ctx context.Context, a *authorization) error {
	for _, check := range []func() error{a.checkShape, a.checkProofKeys, a.checkInteraction, a.checkClaims} {
		if err := check(); err != nil {
			return err
		}
	}
	if hint := a.params.Get("id_token_hint"); hint != "" {
		claims, err := p.readHint(ctx, hint)
		if err != nil {
			return err
		}
		a.hintedUser = claims.Subject
	}
	if a.hintedUser = cmp.Or(a.hintedUser, a.claims.subject); a.claims.subject != "" && a.claims.subject != a.hintedUser {
		return invalidRequest("The claims parameter and the id_token_hint name different people.")
	}
	// fosite checks only when it makes a code, which is after the sign-in. So that a
	// bad request fails before that, it makes one now, for a flow that stores nothing.
	asked := AskedFor(a.params).asRegistered(ctx, a.client)
	_, err := p.authorizeWithFosite(ctx, &flow{}, a, asked)
	if err == nil {
		a.reach, err = p.withDefaults(ctx, a.client, asked)
	}
	return err
}

func (a *authorization) checkShape() error {
	responseType, mode := a.params.Get("response_type"), a.params.Get("response_mode")
	switch {
	case a.refusal != nil:
		return a.refusal
	case a.params.Get("request") != "":
		return errRequestObject("A request object can't hold another.")
	case a.params.Get("request_uri") != "":
		return Refuse("request_uri_not_supported", "The request_uri must come from the pushed authorization request endpoint.")
	case responseType == "":
		return invalidRequest("The response_type parameter is missing.")
	case responseType != "code":
		return Refuse("unsupported_response_type", "The only response type is code.")
	case mode != "" && !slices.Contains(responseModes, mode):
		return invalidRequest("The response_mode must be one of %q.", responseModes)
	case mode == modeFormPost && a.responseMode() != mode:
		return invalidRequest("The response_mode form_post needs an http or https redirect_uri.")
	case !a.client.HasGrant(clients.GrantCode):
		return Refuse("unauthorized_client", "This client may not use the authorization_code grant.")
	case len(a.params.Get("nonce")) > maxNonceLength:
		return invalidRequest("The nonce is longer than %d characters.", maxNonceLength)
	}
	return refuseRepeats(a.params)
}

// checkProofKeys leaves the method to fosite, which knows neither a client's own
// need of PKCE nor the shape of a challenge.
func (a *authorization) checkProofKeys() error {
	challenge, method, jkt := a.params.Get("code_challenge"), a.params.Get("code_challenge_method"), a.params.Get("dpop_jkt")
	switch {
	case jkt != "" && !digestPattern.MatchString(jkt):
		return invalidRequest("The dpop_jkt must be a SHA-256 thumbprint in base64url.")
	case challenge == "" && method == "" && !a.client.RequirePKCE:
		return nil
	case challenge == "":
		return errNoChallenge
	case method == challengeMethod && !digestPattern.MatchString(challenge):
		return invalidRequest("The code_challenge must be a SHA-256 in base64url: 43 characters, without padding.")
	}
	return nil
}

func (a *authorization) checkInteraction() error {
	a.prompts = words(a.params.Get("prompt"))
	if unknown := missingFrom(prompts, a.prompts); unknown != "" {
		return invalidRequest("The prompt %q is not supported.", unknown)
	}
	if a.prompted(promptNone) && len(a.prompts) > 1 {
		return invalidRequest("The prompt none can't be combined with another.")
	}
	if text := a.params.Get("max_age"); text != "" {
		// A number that is too large comes back as the largest, which means the same.
		seconds, err := strconv.ParseUint(text, 10, 31)
		if errors.Is(err, strconv.ErrSyntax) {
			return invalidRequest("The max_age must be a whole number of seconds, 0 or more.")
		}
		a.maxAge = new(time.Duration(seconds) * time.Second)
	}
	return nil
}

func (a *authorization) prompted(prompt string) bool { return slices.Contains(a.prompts, prompt) }
