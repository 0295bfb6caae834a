package saml

import (
	"bytes"
	"cmp"
	"compress/flate"
	"context"
	"encoding/base64"
	"encoding/xml"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/beevik/etree"
	crewjam "github.com/crewjam/saml"
	dsig "github.com/russellhaering/goxmldsig"

	"realmgate/internal/problem"
	"realmgate/internal/samlkit"
	"realmgate/internal/text"
	"realmgate/rbac/routes"
	"realmgate/tenancy"
)

const (
	paramRequest  = "SAMLRequest"
	paramResponse = "SAMLResponse"

	maxMessageBytes = 64 << 10
	// maxRelayState is far above the standard's 80 bytes, which few apps keep to.
	maxRelayState = 2048
	maxMessageID  = 256
)

var (
	errUnsigned     = problem.Invalid("Saml.Unsigned", "This app must sign its requests, and this one is not signed.")
	errBadSignature = problem.Invalid("Saml.BadSignature",
		"The request's signature does not match the app's registered certificates, or uses SHA-1. An admin can update them.")
)

func malformed(format string, args ...any) error {
	return problem.Invalid("Saml.Malformed", format, args...)
}

// message is what a browser has brought, by either binding. Nothing in it is verified.
type message struct {
	document   []byte
	relayState string
	// signedQuery is set if the address has a signature, as the redirect binding carries it.
	signedQuery bool
}

func paramsOf(r *http.Request) url.Values {
	if r.Method == http.MethodPost {
		return r.PostForm
	}
	return r.URL.Query()
}

// readMessage bounds the message in a parameter, and decodes it into a value.
func readMessage[T any](r *http.Request, param string, into *T) (message, error) {
	params := paramsOf(r)
	m := message{relayState: params.Get("RelayState"), signedQuery: r.Method != http.MethodPost && params.Get("Signature") != ""}
	switch {
	case params.Get(param) == "":
		return m, malformed("There is no %s here. Start at the app, or open it from the launcher.", param)
	case len(params[param]) > 1 || len(params["RelayState"]) > 1:
		return m, malformed("A parameter is given twice.")
	case len(m.relayState) > maxRelayState || !text.Storable(m.relayState):
		return m, malformed("The RelayState must be text of at most %d bytes.", maxRelayState)
	}
	decoded, err := samlkit.DecodeBase64(params.Get(param))
	if err != nil {
		return m, malformed("The %s is not base64.", param)
	}
	// Some apps compress what they post, too.
	m.document, err = io.ReadAll(io.LimitReader(flate.NewReader(bytes.NewReader(decoded)), maxMessageBytes+1))
	if err != nil && r.Method == http.MethodPost {
		m.document, err = bytes.TrimPrefix(decoded, []byte("\uFEFF")), nil
	}
	if err != nil || len(m.document) > maxMessageBytes {
		return m, malformed("The %s is larger than 64 KiB, or came by redirect and is not compressed.", param)
	}
	if _, err = samlkit.Inspect(m.document); err == nil {
		err = xml.Unmarshal(m.document, into) //nolint:gosec // Inspect has bounded it
	}
	if err != nil {
		return m, malformed("The %s is not the SAML 2.0 message that this address takes, or has a DOCTYPE.", param)
	}
	return m, nil
}

// header is what every request has.
type header struct {
	id, version, destination string
	issued                   time.Time
	issuer                   *crewjam.Issuer
}

// sender returns the app that a request claims to come from, if the request is meant for us and for now.
func (h header) sender(ctx context.Context, path string) (*appRow, error) {
	switch here := tenancy.Issuer(ctx) + path; {
	case h.version != "2.0":
		return nil, malformed("The request is not of SAML version 2.0.")
	case h.id == "" || len(h.id) > maxMessageID || !isOneLine(h.id) || h.issuer == nil:
		return nil, malformed("The request needs an ID of at most %d characters, and an Issuer.", maxMessageID)
	case h.destination != "" && h.destination != here:
		return nil, problem.Invalid("Saml.WrongDestination",
			"The request is addressed to %.200q. The app must send it to %s.", h.destination, here)
	case tenancy.Now(ctx).Sub(h.issued).Abs() > samlkit.Leeway:
		return nil, problem.Invalid("Saml.Expired", "The request is over 5 minutes old, or the app's clock is wrong. Start again at the app.")
	}
	entityID := strings.TrimSpace(h.issuer.Value)
	app, err := findApp(ctx, "entity_id = ?", text.Clip(entityID, maxEntityID+1))
	if err == nil && (app == nil || !app.Active) {
		return nil, problem.Invalid("Saml.UnknownApp", "No app with the entity ID %.200q is registered here and switched on.", entityID)
	}
	return app, err
}

// mustVerify reports whether a request's signature is to be checked. Without a certificate
// a signature proves nothing, and the request counts as unsigned.
func (r *appRow) mustVerify(m message, enveloped *etree.Element) (bool, error) {
	signed := (m.signedQuery || enveloped != nil) && len(r.Config.Certificates) > 0
	if !signed && r.Config.RequireSignedRequests {
		return false, errUnsigned
	}
	return signed, nil
}

// postTo has the browser post a form to an app.
func postTo(v *routes.Visit, app *appRow, address, param, encoded, relayState string) error {
	fields := url.Values{param: {encoded}}
	if relayState != "" {
		fields.Set("RelayState", relayState)
	}
	v.AllowFormRedirects()
	v.Header("Referrer-Policy", "strict-origin") // or the post's Origin would be null
	return v.Render("oauth/form_post", struct {
		App, Action string
		Fields      url.Values
	}{app.Name, address, fields})
}

// outgoing is a logout message. The library sends those only with a page and a cookie of its own.
type outgoing struct {
	element                    *etree.Element
	address, param, relayState string
}

// send signs a message, and has the browser take it to the app by the app's binding.
func (o outgoing) send(v *routes.Visit, idp *crewjam.IdentityProvider, app *appRow) error {
	signer, err := dsig.NewSigningContext(idp.Signer, [][]byte{idp.Certificate.Raw})
	if err != nil {
		return err
	}
	signer.Canonicalizer = dsig.MakeC14N10ExclusiveCanonicalizerWithPrefixList("")
	if app.Config.LogoutBinding != Post {
		location, err := o.signedAddress(signer)
		if err != nil {
			return err
		}
		return v.Redirect(location, "")
	}
	signature, err := signer.ConstructSignature(o.element, true)
	if err != nil {
		return err
	}
	o.element.InsertChildAt(1, signature) // the schema wants it after the Issuer
	document, err := etree.NewDocumentWithRoot(o.element).WriteToBytes()
	if err != nil {
		return err
	}
	return postTo(v, app, o.address, o.param, base64.StdEncoding.EncodeToString(document), o.relayState)
}

func (o outgoing) signedAddress(signer *dsig.SigningContext) (string, error) {
	var compressed bytes.Buffer
	deflater, _ := flate.NewWriter(&compressed, flate.BestSpeed) // it fails only on an unknown level
	_, err := etree.NewDocumentWithRoot(o.element).WriteTo(deflater)
	if err = cmp.Or(err, deflater.Close()); err != nil {
		return "", err
	}
	query := o.param + "=" + url.QueryEscape(base64.StdEncoding.EncodeToString(compressed.Bytes()))
	if o.relayState != "" {
		query += "&RelayState=" + url.QueryEscape(o.relayState)
	}
	query += "&SigAlg=" + url.QueryEscape(signer.GetSignatureMethodIdentifier())
	signature, err := signer.SignString(query)
	separator := "?"
	if strings.Contains(o.address, "?") {
		separator = "&"
	}
	return o.address + separator + query + "&Signature=" + url.QueryEscape(base64.StdEncoding.EncodeToString(signature)), err
}
