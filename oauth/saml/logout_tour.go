package saml

import (
	"cmp"
	"context"
	"time"

	crewjam "github.com/crewjam/saml"

	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/login"
	"realmgate/tenancy"
)

const (
	tourTime = 15 * time.Minute
	// appsInARow keeps a tour under the 20 redirects that a browser follows.
	appsInARow = 4
)

// tour takes a browser to each app of sessions that have ended, and then to where the logout began.
type tour struct {
	SessionIDs []string
	ExpiresAt  time.Time
	// ProviderID names a provider that is still to be told.
	ProviderID string `json:",omitempty"`
	Visited    int    `json:",omitempty"`
	// Partial is set once an app could not be told, or has not confirmed.
	Partial bool `json:",omitempty"`

	// The tour ends at the path Next, or with an answer to this app's request.
	Next       string `json:",omitempty"`
	AppID      string `json:",omitempty"`
	RequestID  string `json:",omitempty"`
	RelayState string `json:",omitempty"`
}

// WithLogout returns external with one more stop after every logout: the session's SAML apps.
func (s *Service) WithLogout(external login.External) login.External { return withLogout{external} }

type withLogout struct{ login.External }

// AfterLogout changes nothing, so it can be asked before the session ends. If it fails, the apps are left out.
func (w withLogout) AfterLogout(ctx context.Context, providerID, next string) string {
	var apps int64
	if p := rbac.From(ctx); p != nil && untold(ctx, p.CredentialID).Count(&apps).Error == nil && apps > 0 {
		t := tour{SessionIDs: []string{p.CredentialID}, Next: next, ExpiresAt: tenancy.Now(ctx).Add(tourTime)}
		if first, err := sealState(ctx, pathLogout, t); err == nil {
			next = first
		}
	}
	return w.External.AfterLogout(ctx, providerID, next)
}

// serveTour takes one step. A browser that an app has not sent back can return to it, and goes on with the next.
func (s *Service) serveTour(ctx context.Context, v *routes.Visit) error {
	t, err := openState[tour](ctx, pathLogout, v.Query("state"))
	if err != nil {
		return err
	}
	if t == nil || !tenancy.Now(ctx).Before(t.ExpiresAt) {
		return v.Redirect("/", "")
	}
	if t.Partial = t.Partial || v.Query("unconfirmed") != ""; t.ProviderID != "" || t.Visited >= appsInARow {
		return s.interrupt(ctx, v, t)
	}
	if err := s.meter(ctx); err != nil {
		return err
	}
	var waiting []appSession
	err = untold(ctx, t.SessionIDs...).Where("NOT EXISTS (SELECT 1 FROM sessions WHERE sessions.id = session_id)").
		Order("id").Find(&waiting).Error
	if err != nil {
		return err
	}
	for _, told := range waiting {
		app, err := findApp(ctx, "id = ?", told.AppID)
		if err != nil {
			return err
		}
		if app != nil && app.Active && app.Config.LogoutURL != "" {
			return s.tell(ctx, v, app, told, t)
		}
		t.Partial = true
	}
	return s.finish(ctx, v, t)
}

// interrupt goes on by way of the person's provider, or of a page that starts the count of redirects anew.
func (s *Service) interrupt(ctx context.Context, v *routes.Visit, t *tour) error {
	providerID := t.ProviderID
	t.ProviderID, t.Visited = "", 0
	onward, err := sealState(ctx, pathLogout, t)
	if err != nil || providerID != "" {
		return v.Finish(err, s.login.External.AfterLogout(ctx, providerID, onward), "")
	}
	v.Header("Refresh", "0; url="+onward)
	return v.Render("login/farewell", onward)
}

func (s *Service) tell(ctx context.Context, v *routes.Visit, app *appRow, told appSession, t *tour) error {
	idp, err := s.identityProvider(ctx, app)
	if err != nil {
		return err
	}
	t.Visited++
	onward, err := sealState(ctx, pathLogout, t)
	if err != nil {
		return err
	}
	request := crewjam.LogoutRequest{
		ID: newMessageID(), Version: "2.0", IssueInstant: tenancy.Now(ctx).Truncate(time.Second), Destination: app.Config.LogoutURL,
		Issuer: issuerOf(idp), NameID: told.name(issuerOf(idp), app), SessionIndex: &crewjam.SessionIndex{Value: told.ID},
	}
	err = tenancy.DB(ctx).Model(&told).Updates(appSession{LogoutID: request.ID, Onward: onward, ExpiresAt: t.ExpiresAt}).Error
	if err != nil {
		return err
	}
	return outgoing{element: request.Element(), address: request.Destination, param: paramRequest}.send(v, idp, app)
}

// receiveLogoutResponse needs no signature: only the app has seen the request's ID,
// and all that an answer does is send the browser on.
func receiveLogoutResponse(ctx context.Context, v *routes.Visit) error {
	var response crewjam.LogoutResponse
	if _, err := readMessage(v.Request, paramResponse, &response); err != nil {
		return err
	}
	var told appSession
	found := tenancy.DB(ctx).Where("logout_id = ? AND logout_id <> '' AND expires_at > ?",
		text.Clip(response.InResponseTo, maxMessageID), tenancy.Now(ctx)).Limit(1).Find(&told)
	if found.Error != nil || found.RowsAffected == 0 {
		return v.Finish(found.Error, "/", "")
	}
	if response.Status.StatusCode.Value != crewjam.StatusSuccess {
		told.Onward += "&unconfirmed=1"
	}
	return v.Finish(tenancy.DB(ctx).Delete(&told).Error, told.Onward, "")
}

func (s *Service) finish(ctx context.Context, v *routes.Visit, t *tour) error {
	if t.AppID == "" {
		return v.Redirect(t.Next, "")
	}
	app, err := findApp(ctx, "id = ?", t.AppID)
	if err != nil {
		return err
	}
	if app == nil || app.Config.LogoutURL == "" {
		return v.Render("oauth/signed_out", nil)
	}
	idp, err := s.identityProvider(ctx, app)
	if err != nil {
		return err
	}
	response := crewjam.LogoutResponse{
		ID: newMessageID(), InResponseTo: t.RequestID, Version: "2.0", IssueInstant: tenancy.Now(ctx).Truncate(time.Second),
		Destination: cmp.Or(app.Config.LogoutResponseURL, app.Config.LogoutURL), Issuer: issuerOf(idp),
		Status: crewjam.Status{StatusCode: crewjam.StatusCode{Value: crewjam.StatusSuccess}},
	}
	if t.Partial {
		response.Status.StatusCode.StatusCode = &crewjam.StatusCode{Value: crewjam.StatusPartialLogout}
	}
	return outgoing{response.Element(), response.Destination, paramResponse, t.RelayState}.send(v, idp, app)
}
