package console

import (
	"context"

	"realmgate/rbac"
	"realmgate/tenancy"
)

// Step is one thing to set up.
type Step struct {
	ID          string `json:"Id"`
	Title       string
	Description string
	Path        string `doc:"The page on which it is done."`
	Done        bool
}

// Task is a Step with the way to tell whether it is done.
type Task struct {
	Step
	// Needs hides the step from those who could not open its page.
	Needs  rbac.Permission
	IsDone func(context.Context) (bool, error)
}

// Onboarding is what is left to set up, and what an app needs to connect.
type Onboarding struct {
	Steps     []Step `nullable:"false" doc:"Only those whose page the caller may open."`
	Complete  bool
	Issuer    string
	Endpoints Endpoints
}

// Endpoints are the realm's OpenID Connect addresses.
type Endpoints struct {
	Discovery, Authorization, Token string
	UserInfo                        string
	JWKS                            string `json:"Jwks"`
	Introspection, Revocation       string
	EndSession                      string
}

// Onboarding returns the caller's view of the realm's setup.
func (s *Service) Onboarding(ctx context.Context) (Onboarding, error) {
	issuer := tenancy.Issuer(ctx)
	o := Onboarding{Steps: []Step{}, Complete: true, Issuer: issuer, Endpoints: Endpoints{
		Discovery: issuer + "/.well-known/openid-configuration", JWKS: issuer + "/.well-known/jwks.json",
		Authorization: issuer + "/connect/authorize", Token: issuer + "/connect/token", UserInfo: issuer + "/connect/userinfo",
		Introspection: issuer + "/connect/introspect", Revocation: issuer + "/connect/revoke", EndSession: issuer + "/connect/logout",
	}}
	for _, task := range s.tasks {
		if !rbac.Can(ctx, task.Needs) {
			continue
		}
		var err error
		if task.Done, err = task.IsDone(ctx); err != nil {
			return Onboarding{}, err
		}
		o.Steps, o.Complete = append(o.Steps, task.Step), o.Complete && task.Done
	}
	return o, nil
}
