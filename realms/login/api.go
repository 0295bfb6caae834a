package login

import (
	"context"
	"encoding/json"

	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/mfa"
)

type credentials struct {
	UserName string `required:"true" doc:"User name or email."`
	Password string `required:"true"`
}

type assertion struct {
	Ceremony   string          `required:"true"`
	Credential json.RawMessage `required:"true" doc:"The browser's PublicKeyCredential, as JSON."`
}

// Reply is a Result as the API gives it.
type Reply struct {
	CSRFToken          string     `json:"CsrfToken,omitempty" doc:"Set once there is a session. Send it as X-CSRF-Token on every change made with the cookie."`
	RequiresMFA        bool       `json:"RequiresMfa,omitempty" doc:"There is no session yet. Keep the cookie, and go on at /api/account/login/mfa."`
	MFAMethods         []mfa.Kind `json:"MfaMethods,omitzero" enum:"totp,passkey,recovery-code" doc:"The ways to pass the second factor, or with MustEnrol to add one."`
	MustEnrol          bool       `json:",omitempty" doc:"The account has no second factor. Add one at /api/account/login/factors."`
	OfferRecoveryCodes bool       `json:",omitempty" doc:"The account has no recovery codes. Offer to create them."`
	ReplaceFactor      bool       `json:",omitempty" doc:"A recovery code was spent. Without a new factor or new codes, the next sign-in may be impossible."`
	Limited            bool       `json:",omitempty" doc:"The session lacks some of the account's rights, since an admin with fewer could have known what it signed in with."`
}

// Reply describes the result.
func (r Result) Reply() Reply {
	switch {
	case r.Principal != nil:
		return Reply{CSRFToken: r.Principal.CSRF, OfferRecoveryCodes: r.OfferCodes, ReplaceFactor: r.ReplaceFactor, Limited: r.Principal.Limited}
	case len(r.Due) == 0:
		return Reply{RequiresMFA: true, MFAMethods: []mfa.Kind{mfa.TOTP, mfa.Passkey}, MustEnrol: true}
	}
	return Reply{RequiresMFA: true, MFAMethods: r.Due}
}

func reply(r Result, err error) (Reply, error) { return r.Reply(), err }

type me struct {
	ID          string `json:"Id"`
	UserName    string
	Email       string
	Roles       []string          `nullable:"false"`
	Permissions []rbac.Permission `nullable:"false"`
	CSRFToken   string            `json:"CsrfToken" doc:"Empty for a token."`
	AMR         []string          `json:"Amr,omitempty" doc:"How the session signed in."`
	ACR         string            `json:"Acr,omitempty"`
	Limited     bool              `json:",omitempty" doc:"The account holds more than Roles and Permissions, which this credential can't have."`
}

// Mount adds the routes and pages.
func (s *Service) Mount(r *routes.Router) {
	step := func(path, name, summary string) routes.Route {
		return routes.Post("/api/account/login"+path, loginAction+name, routes.Anyone()).SelfAudited().Doc(summary)
	}
	routes.API(r, step("", "", "Sign in with a password"), func(ctx context.Context, in *routes.Body[credentials]) (Reply, error) {
		return reply(s.WithPassword(ctx, in.Body.UserName, in.Body.Password, Intent{}))
	})
	routes.API(r, step("/mfa", "_mfa", "Pass the second factor of a sign-in"), func(ctx context.Context, in *routes.Body[mfa.Answer]) (Reply, error) {
		return reply(s.WithSecondFactor(ctx, in.Body))
	})
	routes.API(r, step("/mfa/passkey-challenge", "_mfa_challenge", "Ask for a passkey as the second factor").ReadOnly(),
		func(ctx context.Context, _ *routes.None) (mfa.Challenge, error) {
			p, err := s.waiting(ctx)
			if err != nil {
				return mfa.Challenge{}, err
			}
			return s.Factors.AskPasskey(ctx, p.user)
		})
	routes.API(r, step("/factors/totp-setup", "_totp_setup", "Start adding the authenticator app that a sign-in requires").ReadOnly(),
		func(ctx context.Context, _ *routes.None) (mfa.TOTPSetup, error) {
			p, err := s.enrolling(ctx)
			if err != nil {
				return mfa.TOTPSetup{}, err
			}
			return s.Factors.BeginTOTP(ctx, p.user, "")
		})
	routes.API(r, step("/factors/passkey-setup", "_passkey_setup", "Start adding the passkey that a sign-in requires").ReadOnly(),
		func(ctx context.Context, _ *routes.None) (mfa.Challenge, error) {
			p, err := s.enrolling(ctx)
			if err != nil {
				return mfa.Challenge{}, err
			}
			return s.Factors.BeginPasskey(ctx, p.user)
		})
	routes.API(r, step("/factors", "_enrol", "Add the required factor, and so sign in"), func(ctx context.Context, in *routes.Body[mfa.Enrolment]) (Reply, error) {
		return reply(s.WithNewFactor(ctx, in.Body))
	})
	routes.API(r, step("/passkey-challenge", "_passkey_challenge", "Start signing in without a password").ReadOnly(),
		func(ctx context.Context, _ *routes.None) (mfa.Challenge, error) { return s.Factors.AskAnyPasskey(ctx) })
	routes.API(r, step("/passkey", "_passkey", "Sign in with a passkey"), func(ctx context.Context, in *routes.Body[assertion]) (Reply, error) {
		return reply(s.WithPasskey(ctx, in.Body.Ceremony, in.Body.Credential))
	})
	routes.Action(r, routes.Post("/api/account/logout", "security.logout", routes.InPerson()).Doc("End this session"),
		func(ctx context.Context, _ *routes.None) error { return s.Logout(ctx) })
	routes.API(r, routes.Get("/api/account/me", "account.read", routes.SignedIn()).Doc("Get the caller, with roles and permissions"),
		func(ctx context.Context, _ *routes.None) (me, error) {
			p := rbac.From(ctx)
			return me{
				ID: p.UserID, UserName: p.UserName, Email: p.Email, Roles: p.RoleNames(), Permissions: p.Permissions(),
				CSRFToken: p.CSRF, AMR: p.AMR, ACR: p.ACR, Limited: p.Limited,
			}, nil
		})
	s.mountPages(r)
}
