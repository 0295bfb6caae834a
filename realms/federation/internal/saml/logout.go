package saml

import (
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"net/url"
	"strings"

	"github.com/beevik/etree"
	crewjam "github.com/crewjam/saml"

	"realmgate/internal/samlkit"
	"realmgate/realms/federation/internal/connector"
)

const (
	maxLogoutBytes = 64 << 10
	// maxEchoedBytes bounds a request's ID and RelayState together, which a cookie carries.
	maxEchoedBytes = 2 << 10
)

type logoutHint struct {
	NameID       crewjam.NameID
	SessionIndex string `json:",omitempty"`
}

// Message is something that the browser takes to the provider: by redirect, or with a Form by post.
// Its Address is empty if the provider has no logout.
type Message struct {
	Address string
	Form    url.Values
}

func posted(address, field string, element *etree.Element, relayState string) (Message, error) {
	document := etree.NewDocument()
	document.SetRoot(element)
	encoded, err := document.WriteToBytes()
	form := url.Values{field: {base64.StdEncoding.EncodeToString(encoded)}}
	if relayState != "" {
		form.Set("RelayState", relayState)
	}
	return Message{address, form}, err
}

// LogoutURL implements connector.Logout. The provider answers at /slo. If it takes the request
// only by post, the browser first comes to /slo for that form.
func (c Connector) LogoutURL(ctx context.Context, hint, _ string) (string, error) {
	request, err := c.RequestLogout(ctx, hint)
	if err != nil || request.Form == nil {
		return request.Address, err
	}
	if err := c.HoldHint(ctx, hint); err != nil {
		return "", err
	}
	return c.Base + "slo", nil
}

// RequestLogout returns our signed request to end the session that a hint names.
func (c Connector) RequestLogout(ctx context.Context, encodedHint string) (Message, error) {
	var hint logoutHint
	sp, err := c.bothSides(ctx)
	if err != nil {
		return Message{}, err
	}
	if err := json.Unmarshal([]byte(encodedHint), &hint); err != nil {
		return Message{}, err
	}
	options := []crewjam.LogoutRequestOption{
		crewjam.WithSessionIndex(hint.SessionIndex), func(request *crewjam.LogoutRequest) { request.NameID = &hint.NameID },
	}
	if sp.GetSLOBindingLocation(crewjam.HTTPRedirectBinding) != "" {
		address, err := sp.MakeRedirectLogoutRequest(hint.NameID.Value, "", options...)
		if err != nil {
			return Message{}, err
		}
		return Message{Address: address.String()}, nil
	}
	address := sp.GetSLOBindingLocation(crewjam.HTTPPostBinding)
	if address == "" {
		return Message{}, nil
	}
	request, err := sp.MakeLogoutRequest(address, hint.NameID.Value, options...)
	if err != nil {
		return Message{}, err
	}
	return posted(address, "SAMLRequest", request.Element(), "")
}

// LogoutRequest is the provider's signed word that somebody has signed out there.
type LogoutRequest struct {
	// ID is accepted once within ReplayWindow.
	ID, RelayState string
	// Subject is empty if people are keyed on an attribute, which the request doesn't carry.
	Subject string
}

// ReceiveLogout checks a request that came by redirect, or in a form that has been parsed.
func (c Connector) ReceiveLogout(ctx context.Context, req *http.Request) (LogoutRequest, error) {
	sp, err := c.bothSides(ctx)
	if err != nil {
		return LogoutRequest{}, err
	}
	var request *crewjam.LogoutRequest
	fields := req.URL.Query()
	if req.Method == http.MethodPost {
		fields = req.PostForm
		document, safe := safeDocument(fields.Get("SAMLRequest"))
		if !safe {
			return LogoutRequest{}, connector.Fail(connector.MalformedSAML, nil)
		}
		request, err = sp.ValidateLogoutRequestForm(base64.StdEncoding.EncodeToString(document))
	} else {
		request, err = sp.ValidateLogoutRequest(req)
	}
	switch {
	case err != nil:
		return LogoutRequest{}, connector.Fail(reasonFor(err), nil)
	case c.Now.Sub(request.IssueInstant).Abs() > samlkit.Leeway:
		return LogoutRequest{}, connector.Fail(connector.SAMLExpired, nil)
	case len(request.ID)+len(fields.Get("RelayState")) > maxEchoedBytes:
		return LogoutRequest{}, connector.Fail(connector.MalformedSAML, nil)
	}
	logout := LogoutRequest{ID: request.ID, RelayState: fields.Get("RelayState")}
	if request.NameID != nil && c.subjectAttribute() == "" {
		logout.Subject = strings.TrimSpace(request.NameID.Value)
	}
	return logout, nil
}

func safeDocument(encoded string) (document []byte, safe bool) {
	document, err := samlkit.DecodeBase64(encoded)
	if err != nil || len(document) > maxLogoutBytes {
		return nil, false
	}
	_, err = samlkit.Inspect(document)
	return document, err == nil
}

// AnswerLogout returns our signed word that the sessions have ended.
func (c Connector) AnswerLogout(ctx context.Context, request LogoutRequest) (Message, error) {
	sp, err := c.bothSides(ctx)
	if err != nil {
		return Message{}, err
	}
	if sp.GetSLOBindingLocation(crewjam.HTTPRedirectBinding) != "" {
		address, err := sp.MakeRedirectLogoutResponse(request.ID, request.RelayState)
		if err != nil {
			return Message{}, err
		}
		return Message{Address: address.String()}, nil
	}
	address := postedAnswersGoTo(sp.IDPMetadata)
	if address == "" {
		return Message{}, nil
	}
	response, err := sp.MakeLogoutResponse(address, request.ID)
	if err != nil {
		return Message{}, err
	}
	return posted(address, "SAMLResponse", response.Element(), request.RelayState)
}

func postedAnswersGoTo(theirs *crewjam.EntityDescriptor) string {
	for _, role := range theirs.IDPSSODescriptors {
		for _, logout := range role.SingleLogoutServices {
			if logout.Binding == crewjam.HTTPPostBinding {
				return cmp.Or(logout.ResponseLocation, logout.Location)
			}
		}
	}
	return ""
}
