package federation

import (
	"cmp"
	"context"
	"net/http"
	"net/url"

	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/federation/internal/saml"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// heldLogout is a logout that goes on at the next GET of /slo: ours, which has to be posted to the
// provider, or one that the provider has posted, and which came without the session's cookie.
type heldLogout struct {
	Hint    string              `json:",omitempty"`
	Request *saml.LogoutRequest `json:",omitempty"`
}

func logoutCookie(p *record) sealedCookie[heldLogout] {
	return sealedCookie[heldLogout]{"realmgate_saml_logout_" + p.ID, authRequestLifetime}
}

// singleLogout takes the provider's request, or its answer to ours, by redirect or by post. The
// answer is not read, since the session here has ended whatever it says.
func (s *Service) singleLogout(ctx context.Context, v *routes.Visit, p *record, sp saml.Connector) error {
	switch {
	case v.Request.FormValue("SAMLResponse") != "":
		return v.Redirect(signedOutPath, "")
	case v.Request.FormValue("SAMLRequest") == "":
		return s.resumeLogout(ctx, v, p, sp)
	}
	request, err := sp.ReceiveLogout(ctx, v.Request)
	if err != nil {
		return err
	}
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := spendMessage(ctx, p, request.ID); err != nil {
			return err
		}
		return s.endSessionsOf(ctx, p, request.Subject)
	})
	if err != nil {
		return err
	}
	if v.Request.Method == http.MethodPost && request.Subject == "" {
		return v.Finish(logoutCookie(p).set(ctx, heldLogout{Request: &request}), p.path("slo"), "")
	}
	answer, err := sp.AnswerLogout(ctx, request)
	return sendTo(v, p, answer, err)
}

func (s *Service) resumeLogout(ctx context.Context, v *routes.Visit, p *record, sp saml.Connector) error {
	held, ok := logoutCookie(p).get(ctx)
	if !ok {
		return v.Redirect(signedOutPath, "")
	}
	if logoutCookie(p).clear(ctx); held.Request == nil {
		request, err := sp.RequestLogout(ctx, held.Hint)
		return sendTo(v, p, request, err)
	}
	if err := tenancy.Tx(ctx, func(ctx context.Context) error { return s.endSessionsOf(ctx, p, "") }); err != nil {
		return err
	}
	answer, err := sp.AnswerLogout(ctx, *held.Request)
	return sendTo(v, p, answer, err)
}

func sendTo(v *routes.Visit, p *record, message saml.Message, err error) error {
	if err != nil || message.Form == nil {
		return v.Finish(err, cmp.Or(message.Address, "/login"), "")
	}
	v.AllowFormRedirects()
	v.Header("Referrer-Policy", "strict-origin") // or the post's Origin would be null
	return v.Render("oauth/form_post", struct {
		App, Action string
		Fields      url.Values
	}{p.Name, message.Address, message.Form})
}

// endSessionsOf ends the sessions that a provider gave a subject, or without a subject the browser's own.
func (s *Service) endSessionsOf(ctx context.Context, p *record, subject string) error {
	var ended []struct{ ID, UserID string }
	sessions := tenancy.DB(ctx).Table("sessions").Select("id", "user_id").Where("provider_id = ?", p.ID)
	if subject != "" {
		sessions = sessions.Where("user_id = (SELECT user_id FROM identities WHERE issuer = ? AND subject = ?)", p.Issuer, subject)
	} else {
		sessions = sessions.Where("id = ?", cmp.Or(rbac.From(ctx), &rbac.Principal{}).CredentialID)
	}
	if err := sessions.Find(&ended).Error; err != nil || len(ended) == 0 {
		return err
	}
	for _, session := range ended {
		if err := s.Sessions.End(ctx, session.ID); err != nil {
			return err
		}
	}
	return audit.Record(p.acting(ctx), audit.Entry{Action: "security.logout", Target: audit.Target{Type: "user", ID: ended[0].UserID}})
}
