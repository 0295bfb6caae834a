package oauth

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"realmgate/internal/web"
	"realmgate/oauth/consents"
	"realmgate/oauth/grants"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/admission"
	"realmgate/realms/login"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

var errLoginRequired = Refuse("login_required", "The person must sign in.")

// authorizeVisit is one visit to the authorization endpoint. Nothing is stored between
// visits: each page sends the browser back with the whole request, so any number
// of tabs, on any node, can be under way at once.
type authorizeVisit struct {
	*authorization
	visit *routes.Visit
	// query is the request as it was sent, without its marker.
	query url.Values
	// sentToSignIn is when this request sent the browser to the sign-in page, or zero if it has not.
	sentToSignIn time.Time
	// decided is set when the person has just answered the consent page, and allowed when the answer was Allow.
	decided, allowed bool
}

func (p *Provider) authorize(_ context.Context, v *routes.Visit) error {
	ctx, err := p.router.Identify(v.Context)
	if err != nil {
		return err
	}
	return p.serveAuthorization(ctx, v, browserParams(v.Request), func(at *authorizeVisit) error {
		// A post from another site comes without the cookie, which a GET will bring.
		if v.Request.Method == http.MethodPost && rbac.From(ctx) == nil {
			return v.Redirect(withQuery(PathAuthorize, at.query), "")
		}
		return p.advance(ctx, at)
	})
}

// serveAuthorization checks a request and runs next on it. Once the redirect URI is
// known to be the client's, every error goes there.
func (p *Provider) serveAuthorization(ctx context.Context, v *routes.Visit, query url.Values, next func(*authorizeVisit) error) error {
	at := &authorizeVisit{visit: v, query: query}
	var err error
	if at.sentToSignIn, err = takeMarker(ctx, query); err != nil {
		return err
	}
	if at.authorization, err = p.readAuthorization(ctx, query); err != nil {
		return err
	}
	web.From(ctx).AskLanguages(at.params.Get("ui_locales"))
	if at.client.RequirePAR && at.requestURI == "" {
		err = invalidRequest("This client must push its authorization requests.")
	} else if err = p.check(ctx, at.authorization); err == nil {
		err = next(at)
	}
	if err == nil {
		return nil
	}
	p.noteRefusal(ctx, at.client.ClientID, at.params, err)
	return at.respondError(ctx, protocolError(ctx, err))
}

// advance takes the person to the next page that the request calls for, or back
// to the client with a code.
func (p *Provider) advance(ctx context.Context, at *authorizeVisit) error {
	person, silent := rbac.From(ctx), at.prompted(promptNone)
	switch again, err := p.needsSignIn(ctx, at, person); {
	case err != nil:
		return err
	case again && silent:
		return errLoginRequired
	case again:
		signIn, _, err := at.signInAddresses(ctx, person)
		if err != nil {
			return err
		}
		return at.visit.Redirect(signIn, "")
	case at.prompted(promptSelect) && at.sentToSignIn.IsZero():
		return at.offerAccounts(ctx, person)
	case at.claims.levelsEssential && !slices.Contains(at.claims.levels, person.ACR):
		return Refuse("unmet_authentication_requirements", "The sign-in has none of the acr values that the claims parameter calls essential.")
	}
	switch ask, err := at.needsConsent(ctx, person); {
	case err != nil:
		return err
	case ask && silent:
		return Refuse("consent_required", "The person must consent.")
	case ask:
		return p.askConsent(ctx, at)
	}
	code, err := p.issueCode(ctx, at, person)
	if err != nil {
		return err
	}
	web.From(ctx).EndSignInLanguages()
	return at.respond(ctx, url.Values{"code": {code}})
}

func (p *Provider) needsSignIn(ctx context.Context, at *authorizeVisit, person *rbac.Principal) (bool, error) {
	if person == nil {
		return true, nil
	}
	age := tenancy.Now(ctx).Sub(person.AuthTime)
	stranger := at.hintedUser != "" && at.hintedUser != person.UserID
	// The person has just signed in because this request asked them to. Asking again
	// would loop, so prompt, max_age and acr_values count as met; the client reads
	// auth_time and acr in the ID token to see what it got.
	if !at.sentToSignIn.IsZero() && !person.AuthTime.Before(at.sentToSignIn) && age <= rbac.RecentSignIn {
		if stranger {
			return false, Refuse(errLoginRequired.Code, "Someone other than the person whom the request names signed in.")
		}
		return false, nil
	}
	return stranger || at.prompted(promptLogin) || (at.maxAge != nil && age >= *at.maxAge) ||
		!meetsLevel(person.ACR, at.askedLevels()), nil
}

// meetsLevel reports whether a session is as strong as any of the levels asked
// for. Values that we don't know ask for nothing.
func meetsLevel(level string, asked []string) bool {
	levels := login.Levels()
	weakest := slices.IndexFunc(levels, func(known string) bool { return slices.Contains(asked, known) })
	return slices.Index(levels, level) >= weakest
}

// signInAddresses returns the address of the sign-in page, and the one that resumes the request.
func (at *authorizeVisit) signInAddresses(ctx context.Context, person *rbac.Principal) (signIn, resume string, err error) {
	marked, err := withMarker(ctx, at.query, tenancy.Now(ctx))
	resume = withQuery(PathAuthorize, marked)
	params := url.Values{"return_to": {resume}}
	if person != nil {
		params.Set("prompt", promptLogin)
	}
	for name, value := range map[string]string{"login_hint": at.params.Get("login_hint"), "acr_values": strings.Join(at.askedLevels(), " ")} {
		if value != "" {
			params.Set(name, value)
		}
	}
	return withQuery("/login", params), resume, err
}

func (at *authorizeVisit) offerAccounts(ctx context.Context, person *rbac.Principal) error {
	signIn, resume, err := at.signInAddresses(ctx, person)
	if err != nil {
		return err
	}
	return at.visit.Render("oauth/select_account", struct{ App, Continue, Other string }{at.client.Name, resume, signIn})
}

func (p *Provider) issueCode(ctx context.Context, at *authorizeVisit, person *rbac.Principal) (code string, err error) {
	f := &flow{
		grant: grantBy(person, at.client, at.reach),
		binding: grants.Binding{
			RedirectURI: at.redirectURI, RedirectImplied: at.params.Get("redirect_uri") == "",
			Challenge: at.params.Get("code_challenge"), Nonce: at.params.Get("nonce"),
		},
	}
	f.grant.JKT = at.params.Get("dpop_jkt")
	f.grant.Terms.IDTokenClaims, f.grant.Terms.UserinfoClaims = at.claims.idToken, at.claims.userinfo
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := p.writeWithCode(ctx, at, person); err != nil {
			return err
		}
		if code, err = p.authorizeWithFosite(ctx, f, at.authorization, at.reach); err != nil {
			return err
		}
		if err := expectLogout(ctx, at.client, f.grant); err != nil {
			return err
		}
		target := audit.Target{Type: "client", ID: at.client.ClientID, Name: at.client.Name}
		return audit.Record(ctx, audit.Entry{Action: "security.authorize", Target: target})
	})
	return code, err
}

// writeWithCode does what must succeed or fail together with storing the code.
func (p *Provider) writeWithCode(ctx context.Context, at *authorizeVisit, person *rbac.Principal) error {
	if err := admission.HoldSession(ctx, person.CredentialID); errors.Is(err, rbac.ErrAnonymous) {
		return errLoginRequired
	} else if err != nil {
		return err
	}
	if at.requestURI != "" {
		if err := p.Pushed.Consume(ctx, at.requestURI); err != nil {
			return err
		}
	}
	if !at.allowed {
		return nil
	}
	return consents.Remember(ctx, person.UserID, at.client.ClientID, at.disclosed().Scopes, at.reach.Audiences)
}
