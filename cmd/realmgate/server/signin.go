package server

import (
	"time"

	"realmgate/oauth"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/apitokens"
	"realmgate/realms/invites"
	"realmgate/realms/limits"
	"realmgate/realms/login"
	"realmgate/realms/login/policy"
	"realmgate/realms/mfa"
	"realmgate/realms/selfservice"
	"realmgate/realms/sessions"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

type signInParts struct {
	Limits       *limits.Service
	SignInPolicy *policy.Service
	Factors      *mfa.Service
	Login        *login.Service
	Invites      *invites.Service
	SelfService  *selfservice.Service
}

// wireAccounts makes the rules of admission, and what holds accounts, sessions and API
// tokens under them. Every later service finds those rules through Users.
func (s *Server) wireAccounts() {
	s.Limits = limits.NewService()
	s.SignInPolicy = policy.NewService(s.Outbox)
	s.RBAC = rbac.NewService()
	s.RBAC.CanSignIn, s.RBAC.BreakGlassAdmins = admission.AnyCanSignIn, admission.BreakGlassAdmins
	s.Admission = admission.New(admission.Config{
		RBAC: s.RBAC, Policy: s.SignInPolicy, Limits: s.Limits, Outbox: s.Outbox, Apps: oauth.Revoker{},
	})
	s.Store.Handle(admission.SweepJob, s.Admission.Sweep)
	tenancy.Subscribe(s.Store, s.Admission.HoldPromotion)
	s.Users = users.New(s.Hasher, s.RBAC, s.Admission)
	s.Sessions = sessions.NewService(s.Users, s.RBAC, s.Settings)
	s.APITokens = apitokens.NewService(s.Users, s.RBAC)
	s.Store.Expire("sessions", 0)
	s.Store.Expire("domain_arrivals", 0)
}

// wireSignIn adds the ways in. Each proves a first factor and calls Login.Finish; upstream
// providers follow in wireFederation.
func (s *Server) wireSignIn() {
	s.Limits.Mount(s.Router)
	s.Router.AddCheck(s.Limits.LimitAdminAPI)
	s.SignInPolicy.Mount(s.Router)
	s.Factors = mfa.NewService(mfa.Config{
		Users: s.Users, RBAC: s.RBAC, Sessions: s.Sessions, Settings: s.Settings, Policy: s.SignInPolicy, Limits: s.Limits, Hasher: s.Hasher,
		Outbox: s.Outbox,
	})
	s.Factors.Mount(s.Router)
	s.Login = login.NewService(login.Config{
		Users: s.Users, Sessions: s.Sessions, Factors: s.Factors, Policy: s.SignInPolicy, Limits: s.Limits, Hasher: s.Hasher,
	})
	s.Login.Mount(s.Router)
	s.Router.Drafts = s.Sessions
	s.Invites = invites.NewService(invites.Config{
		Users: s.Users, RBAC: s.RBAC, Login: s.Login, Limits: s.Limits, Outbox: s.Outbox, Settings: s.Settings, Production: s.Deployment.Production,
	})
	s.Invites.Mount(s.Router)
	s.SelfService = selfservice.NewService(selfservice.Config{
		Users: s.Users, Login: s.Login, Invites: s.Invites, Factors: s.Factors, Policy: s.SignInPolicy, Limits: s.Limits, Outbox: s.Outbox, Settings: s.Settings,
	})
	s.SelfService.Mount(s.Router)

	s.Store.OnSweep(invites.Sweep)
	for _, table := range []string{"limit_counters", "lockouts", "pending_logins", "mailed_links", "form_drafts", "lapsed_drafts"} {
		s.Store.Expire(table, 0)
	}
	s.Store.Expire("spent_ceremonies", time.Hour) // a node whose clock is behind still takes the ceremony for good
}
