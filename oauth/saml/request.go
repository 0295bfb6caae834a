package saml

import (
	"bytes"
	"context"
	"crypto/rand"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	crewjam "github.com/crewjam/saml"

	"realmgate/internal/problem"
	"realmgate/tenancy"
)

const (
	// signInTime is how long a request waits for the person, who may have to reset a password first.
	signInTime = time.Hour

	classPrefix      = "urn:oasis:names:tc:SAML:2.0:ac:classes:"
	passwordClass    = classPrefix + "PasswordProtectedTransport"
	unspecifiedClass = classPrefix + "unspecified"
	multiFactorClass = "https://refeds.org/profile/mfa"
)

var (
	// Any session meets the first kind. Most libraries ask for a password without anybody having chosen that.
	singleFactorClasses = []string{passwordClass, classPrefix + "Password", unspecifiedClass, "urn:realmgate:acr:single-factor"}
	multiFactorClasses  = []string{multiFactorClass, "http://schemas.microsoft.com/claims/multipleauthn", "urn:realmgate:acr:multi-factor"}
)

// signIn is a request that has been checked, or a launch.
type signIn struct {
	// Nonce is spent with the answer.
	Nonce     string
	AppID     string
	ACS       string
	ExpiresAt time.Time
	// SentToSignIn is when the browser was sent to the sign-in page, or zero.
	SentToSignIn time.Time `json:",omitzero"`

	// RequestID is empty for a launch.
	RequestID  string `json:",omitempty"`
	RelayState string `json:",omitempty"`
	Force      bool   `json:",omitempty"`
	Passive    bool   `json:",omitempty"`
	// Format is the URI of the NameID format that was asked for, and Subject the NameID.
	Format  string `json:",omitempty"`
	Subject string `json:",omitempty"`
	// Class is the authentication context to state, if the request has named it.
	Class       string `json:",omitempty"`
	MultiFactor bool   `json:",omitempty"`
}

// refusal is an answer for the app, at an address of its own. Any other error is a page for the person.
type refusal struct{ status, reason, message string }

func (r refusal) Error() string { return r.message }

func newSignIn(ctx context.Context, app *appRow) *signIn {
	return &signIn{Nonce: rand.Text(), AppID: app.ID, ACS: app.Config.ACSURLs[0], ExpiresAt: tenancy.Now(ctx).Add(signInTime)}
}

// readRequest returns a sign-in along with its error if that is a refusal.
func (s *Service) readRequest(ctx context.Context, r *http.Request) (*appRow, *signIn, error) {
	var request crewjam.AuthnRequest
	m, err := readMessage(r, paramRequest, &request)
	if err != nil {
		return nil, nil, err
	}
	app, err := header{request.ID, request.Version, request.Destination, request.IssueInstant, request.Issuer}.sender(ctx, pathSSO)
	if err != nil {
		return nil, nil, err
	}
	if _, err := app.consumerFor(&request); err != nil { // first, since the library would only say that the request is bad
		return nil, nil, err
	}
	if verify, err := app.mustVerify(m, request.Signature); err != nil {
		return nil, nil, err
	} else if verify {
		if request, err = s.verifyRequest(ctx, r, app, m); err != nil {
			return nil, nil, err
		}
	}
	in := newSignIn(ctx, app)
	if in.ACS, err = app.consumerFor(&request); err != nil {
		return nil, nil, err
	}
	in.RequestID, in.RelayState = request.ID, m.relayState
	return app, in, in.readWishes(&request)
}

// verifyRequest returns the request as its signature covers it.
func (s *Service) verifyRequest(ctx context.Context, r *http.Request, app *appRow, m message) (crewjam.AuthnRequest, error) {
	idp, err := s.identityProvider(ctx, app)
	if err != nil {
		return crewjam.AuthnRequest{}, err
	}
	idp.WantAuthnRequestsSigned = true
	received := &crewjam.IdpAuthnRequest{IDP: idp, HTTPRequest: r, RequestBuffer: m.document, Now: tenancy.Now(ctx)}
	if m.signedQuery {
		received, err = crewjam.NewIdpAuthnRequest(idp, r)
	}
	if err != nil || !bytes.Equal(received.RequestBuffer, m.document) || received.Validate() != nil {
		return crewjam.AuthnRequest{}, errBadSignature
	}
	return received.Request, nil
}

// consumerFor compares addresses as text. A signature makes no other address good.
func (r *appRow) consumerFor(request *crewjam.AuthnRequest) (string, error) {
	c, address, index := &r.Config, request.AssertionConsumerServiceURL, request.AssertionConsumerServiceIndex
	switch {
	case slices.Contains(c.ACSURLs, address):
		return address, nil
	case address != "":
		return "", problem.Invalid("Saml.UnknownAcs", "%.200q is not an ACS URL of %s. It must match one exactly.", address, r.Name)
	case index == "":
		return c.ACSURLs[0], nil
	}
	for position, address := range c.ACSURLs {
		if strconv.Itoa(c.indexAt(position)) == index {
			return address, nil
		}
	}
	return "", problem.Invalid("Saml.UnknownAcs",
		"%s has no ACS URL with the index %.20q. An admin can give its metadata again.", r.Name, index)
}

func (in *signIn) readWishes(request *crewjam.AuthnRequest) error {
	set(&in.Force, request.ForceAuthn)
	set(&in.Passive, request.IsPassive)
	if request.NameIDPolicy != nil {
		set(&in.Format, request.NameIDPolicy.Format)
	}
	if subject := request.Subject; subject != nil && subject.NameID != nil {
		in.Subject = strings.TrimSpace(subject.NameID.Value)
	} else if subject != nil && (subject.EncryptedID != nil || subject.BaseID != nil) {
		return refusal{crewjam.StatusResponder, crewjam.StatusUnknownPrincipal, "The request's Subject can only be a NameID."}
	}
	switch binding := request.ProtocolBinding; {
	case len(in.Subject)+len(in.Format) > maxEntityID:
		return refusal{crewjam.StatusRequester, crewjam.StatusRequestUnsupported, "The request's Subject or NameID format is too long."}
	// Many apps name the binding of their request here, and wait for a post all the same.
	case binding != "" && binding != crewjam.HTTPPostBinding && binding != crewjam.HTTPRedirectBinding:
		return refusal{crewjam.StatusResponder, crewjam.StatusUnsupportedBinding, "Responses are only sent by HTTP-POST."}
	}
	return in.readContext(request.RequestedAuthnContext)
}

// readContext settles for the weakest class that the request allows.
func (in *signIn) readContext(wanted *crewjam.RequestedAuthnContext) error {
	if wanted == nil || len(wanted.AuthnContextClassRefs) == 0 {
		return nil
	}
	first := func(known []string) string {
		for _, class := range wanted.AuthnContextClassRefs {
			if class = strings.TrimSpace(class); slices.Contains(known, class) {
				return class
			}
		}
		return ""
	}
	switch single, multi := first(singleFactorClasses), first(multiFactorClasses); {
	case wanted.Comparison == "maximum":
		in.Class = passwordClass
	case wanted.Comparison == "better" && single != "":
		in.Class, in.MultiFactor = multiFactorClass, true
	case wanted.Comparison != "better" && single != "":
		in.Class = single
	case wanted.Comparison != "better" && multi != "":
		in.Class, in.MultiFactor = multi, true
	default:
		return refusal{crewjam.StatusResponder, crewjam.StatusNoAuthnContext, "None of the requested authentication contexts is offered."}
	}
	return nil
}

// formatNamed returns "" for a URI that is none of ours.
func formatNamed(uri string) NameIDFormat {
	for format, known := range formatURIs {
		if string(known) == strings.TrimSpace(uri) {
			return format
		}
	}
	return ""
}

// formatFor returns the NameID format of the answer. A request for "unspecified" leaves the choice to us.
func (in *signIn) formatFor(c *Config) (NameIDFormat, error) {
	switch asked := formatNamed(in.Format); {
	case in.Format == "" || asked == Unspecified || asked == c.NameIDFormat || c.OtherNameIDFormats == IgnoreOthers:
		return c.NameIDFormat, nil
	case asked != "" && c.OtherNameIDFormats == AllowOthers:
		return asked, nil
	}
	return "", refusal{
		crewjam.StatusRequester, crewjam.StatusInvalidNameIDPolicy, "The app is registered for " + string(formatURIs[c.NameIDFormat]) + ".",
	}
}
