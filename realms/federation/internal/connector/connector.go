// Package connector is what federation asks of a kind of provider. A connector turns
// an outside answer into an Identity, and knows nothing of accounts, roles or sessions.
//
// It has one of two shapes: Redirect sends the browser to the provider, and Password
// checks what was typed here. Its errors come from Fail.
package connector

import (
	"context"
	"net/url"
	"time"
)

// EmailTrust is how far a provider stands behind an address.
type EmailTrust int

// The levels of EmailTrust.
const (
	// EmailUnstated leaves it to the admin, who may trust the provider's addresses.
	EmailUnstated EmailTrust = iota
	EmailUnverified
	// EmailPersonal was verified once, but for an account that the domain's owner doesn't manage.
	EmailPersonal
	EmailVerified
)

// Values is what a claim or an attribute holds.
type Values struct {
	List []string
	// Unknown means that the provider did not give the whole list, which is not the same as an empty one.
	Unknown bool
}

// Identity is a person as a provider describes them. Only Subject and the times are
// checked: the names may be any text.
type Identity struct {
	// Subject is unique and stable at the provider's issuer.
	Subject                                   string
	UserName, GivenName, FamilyName, FullName string
	Email                                     string
	EmailTrust                                EmailTrust
	// Roles and Groups are the values of the two Claims.
	Roles, Groups Values

	IssuedAt time.Time
	// AuthTime is when the person proved themselves, or zero if the provider doesn't say.
	AuthTime time.Time
	// LogoutHint names the person's session at the provider. It is a secret.
	LogoutHint string
}

// Claims names the claims or attributes that mappings read. An empty name is not read.
type Claims struct{ Roles, Groups string }

// Connector is one provider, as it is set up now. It is also a Redirect or a Password.
type Connector interface {
	// Check tries the settings as far as is possible without a person. It returns the
	// issuer as the provider spells it, or "" if the protocol has none.
	Check(ctx context.Context) (issuer string, err error)
}

// Prompt is what a browser is sent to a provider for.
type Prompt struct {
	// Fresh has the person prove themselves again, even if the provider knows them.
	Fresh     bool
	LoginHint string
}

// Request is what a Redirect has to remember until the browser is back. The caller
// keeps it secret and bound to that browser, and finds it again by State.
type Request struct {
	State, Nonce, Verifier string
	RedirectURI            string
	Fresh                  bool
	Started                time.Time
}

// Redirect is a provider that the browser visits.
type Redirect interface {
	Connector
	// Begin returns where to send the browser.
	Begin(ctx context.Context, prompt Prompt) (address string, r Request, err error)
	// Finish reads the query that the browser came back with.
	Finish(ctx context.Context, r Request, answer url.Values) (Identity, error)
}

// Password is a directory that checks a name and a password.
type Password interface {
	Connector
	// Authenticate fails with UnknownName if the directory has nobody of that name. With
	// another error, the identity may have the entry's UserName, for the log.
	Authenticate(ctx context.Context, name, password string) (Identity, error)
}

// Logout is a Redirect that can also end the person's session at the provider.
type Logout interface {
	// LogoutURL returns "" if the provider has no page for that.
	LogoutURL(ctx context.Context, hint, returnTo string) (string, error)
}

// Warner is a Connector that can tell when it will soon stop working.
type Warner interface {
	// Warning returns "" if all is well.
	Warning(ctx context.Context) Reason
}
