package saml

import (
	"context"
	"encoding/json"
	"net/http"
	"strings"

	crewjam "github.com/crewjam/saml"

	"realmgate/internal/samlkit"
	"realmgate/realms/federation/internal/connector"
)

type logoutHint struct {
	NameID       crewjam.NameID
	SessionIndex string `json:",omitempty"`
}

// LogoutURL implements connector.Logout. The provider answers at /slo.
func (c Connector) LogoutURL(ctx context.Context, encodedHint, _ string) (string, error) {
	var hint logoutHint
	sp, err := c.bothSides(ctx)
	if err != nil || sp.GetSLOBindingLocation(crewjam.HTTPRedirectBinding) == "" {
		return "", err
	}
	if err := json.Unmarshal([]byte(encodedHint), &hint); err != nil {
		return "", err
	}
	address, err := sp.MakeRedirectLogoutRequest(hint.NameID.Value, "", crewjam.WithSessionIndex(hint.SessionIndex),
		func(request *crewjam.LogoutRequest) { request.NameID = &hint.NameID })
	if err != nil {
		return "", err
	}
	return address.String(), nil
}

// LogoutRequest is the provider's signed word that somebody has signed out there.
type LogoutRequest struct {
	// ID is accepted once within ReplayWindow.
	ID string
	// Subject is empty if people are keyed on an attribute, which the request doesn't carry.
	Subject string
	// Reply is where the browser goes once the sessions have ended.
	Reply string
}

// ReceiveLogout checks a request that came by redirect.
func (c Connector) ReceiveLogout(ctx context.Context, req *http.Request) (LogoutRequest, error) {
	sp, err := c.bothSides(ctx)
	if err != nil {
		return LogoutRequest{}, err
	}
	request, err := sp.ValidateLogoutRequest(req)
	switch {
	case err != nil:
		return LogoutRequest{}, connector.Fail(reasonFor(err), nil)
	case c.Now.Sub(request.IssueInstant).Abs() > samlkit.Leeway:
		return LogoutRequest{}, connector.Fail(connector.SAMLExpired, nil)
	}
	logout := LogoutRequest{ID: request.ID, Reply: "/login"}
	if request.NameID != nil && c.subjectAttribute() == "" {
		logout.Subject = strings.TrimSpace(request.NameID.Value)
	}
	if sp.GetSLOBindingLocation(crewjam.HTTPRedirectBinding) == "" {
		return logout, nil
	}
	reply, err := sp.MakeRedirectLogoutResponse(request.ID, req.URL.Query().Get("RelayState"))
	if err == nil {
		logout.Reply = reply.String()
	}
	return logout, err
}
