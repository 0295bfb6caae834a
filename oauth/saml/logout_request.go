package saml

import (
	"bytes"
	"cmp"
	"context"
	"net/http"
	"slices"
	"strings"

	crewjam "github.com/crewjam/saml"

	"realmgate/internal/problem"
	"realmgate/internal/samlkit"
	"realmgate/internal/secret"
	"realmgate/oauth"
	"realmgate/oauth/access"
	"realmgate/oauth/grants"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// maxFollowed is how many of the sessions that one request ends have their other apps told.
const maxFollowed = 10

func (s *Service) serveSLO(ctx context.Context, v *routes.Visit) error {
	if paramsOf(v.Request).Has(paramResponse) {
		return receiveLogoutResponse(ctx, v)
	}
	ctx, err := s.router.Identify(v.Context)
	if err != nil {
		return err
	}
	request, err := s.readLogoutRequest(ctx, v.Request)
	if err != nil {
		return routes.WithNextStep(err, oauth.PathLogout, "Sign out here")
	}
	if err := s.meter(ctx); err != nil {
		return err
	}
	t := &tour{AppID: request.app.ID, RequestID: request.ID, RelayState: request.relayState, ExpiresAt: tenancy.Now(ctx).Add(tourTime)}
	if err := tenancy.Tx(ctx, func(ctx context.Context) error { return s.endNamed(ctx, request, t) }); err != nil {
		return err
	}
	// A post from another site comes without the cookies that a provider's logout needs.
	onward, err := sealState(ctx, pathLogout, t)
	return v.Finish(err, onward, "")
}

type logoutRequest struct {
	crewjam.LogoutRequest
	app        *appRow
	relayState string
	verified   bool
}

func (s *Service) readLogoutRequest(ctx context.Context, r *http.Request) (*logoutRequest, error) {
	request := &logoutRequest{}
	m, err := readMessage(r, paramRequest, &request.LogoutRequest)
	if err != nil {
		return nil, err
	}
	request.relayState = m.relayState
	request.app, err = header{request.ID, request.Version, request.Destination, request.IssueInstant, request.Issuer}.sender(ctx, pathSLO)
	if err == nil {
		request.verified, err = request.app.mustVerify(m, request.Signature)
	}
	if err == nil && request.verified {
		request.LogoutRequest, err = s.verifyLogoutRequest(ctx, r, request.app, m)
	}
	switch {
	case err != nil:
		return nil, err
	case request.NameID == nil:
		return nil, malformed("The logout request has no NameID, or an encrypted one.")
	case request.NotOnOrAfter != nil && tenancy.Now(ctx).Sub(*request.NotOnOrAfter) > samlkit.Leeway:
		return nil, problem.Invalid("Saml.Expired", "The logout request has expired.")
	// Anybody can write a request with a person's name, but only the app has seen their SessionIndex.
	case !request.verified && len(request.AllSessionIndexes()) == 0:
		return nil, problem.Invalid("Saml.Unsigned", "A logout request must be signed, or name the SessionIndex.")
	}
	return request, nil
}

// verifyLogoutRequest returns the request as its signature covers it.
func (s *Service) verifyLogoutRequest(ctx context.Context, r *http.Request, app *appRow, m message) (crewjam.LogoutRequest, error) {
	answerable := *app // the library refuses an app without a logout address, whose sessions are to end all the same
	answerable.Config.LogoutURL = cmp.Or(app.Config.LogoutURL, app.Config.ACSURLs[0])
	idp, err := s.identityProvider(ctx, &answerable)
	if err != nil {
		return crewjam.LogoutRequest{}, err
	}
	received := &crewjam.IdpLogoutRequest{
		IDP: idp, HTTPRequest: r, Binding: crewjam.HTTPPostBinding, RequestBuffer: m.document, Now: tenancy.Now(ctx),
	}
	if m.signedQuery {
		received, err = crewjam.NewIdpLogoutRequest(idp, r)
	}
	if err != nil || !bytes.Equal(received.RequestBuffer, m.document) || received.Validate() != nil {
		return crewjam.LogoutRequest{}, errBadSignature
	}
	return received.Request, nil
}

// endNamed ends the sessions in which the app was given the request's NameID. One that names none has nothing left to do.
func (s *Service) endNamed(ctx context.Context, request *logoutRequest, t *tour) error {
	if request.verified { // without a SessionIndex, a repeat would end the person's next session too
		id, until := "saml-logout:"+secret.Hash(request.app.ID+request.ID), request.IssueInstant.Add(2*samlkit.Leeway)
		if fresh, err := grants.Spend(ctx, id, until); err != nil || !fresh {
			return cmp.Or[error](err, problem.Invalid("Saml.Replayed", "This logout request has been used already."))
		}
	}
	var named []appSession
	err := tenancy.DB(ctx).Where("app_id = ? AND name_id = ?", request.app.ID, strings.TrimSpace(request.NameID.Value)).
		Order("expires_at DESC").Find(&named).Error
	if err != nil {
		return err
	}
	indexes := request.AllSessionIndexes()
	for _, told := range named {
		isIt := func(index crewjam.SessionIndex) bool { return secret.Equal(strings.TrimSpace(index.Value), told.ID) }
		if len(indexes) > 0 && !slices.ContainsFunc(indexes, isIt) {
			continue
		}
		if err := cmp.Or(tenancy.DB(ctx).Delete(&told).Error, s.endSession(ctx, told.SessionID, t)); err != nil {
			return err
		}
		if len(t.SessionIDs) < maxFollowed {
			t.SessionIDs = append(t.SessionIDs, told.SessionID)
		}
	}
	return nil
}

func (s *Service) endSession(ctx context.Context, id string, t *tour) error {
	session, err := s.sessions.Get(ctx, id)
	if session == nil {
		return err
	}
	t.ProviderID = cmp.Or(t.ProviderID, session.ProviderID)
	if p := rbac.From(ctx); p != nil && p.CredentialID == id {
		return s.login.Logout(ctx)
	}
	target := audit.Target{Type: "user", ID: session.UserID}
	if person, err := access.FindPerson(ctx, session.UserID); err != nil {
		return err
	} else if person != nil {
		target.Name = person.UserName
	}
	if err := s.sessions.End(ctx, id); err != nil {
		return err
	}
	actor := audit.Actor{Type: audit.User, Subject: target.ID, Name: target.Name, Issuer: tenancy.Issuer(ctx), SessionID: id}
	return audit.Record(audit.WithActor(ctx, actor), audit.Entry{Action: "security.logout", Target: target})
}
