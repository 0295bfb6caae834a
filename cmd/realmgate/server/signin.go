package server

import (
	"time"

	"realmgate/realms/invites"
	"realmgate/realms/limits"
	"realmgate/realms/login"
	"realmgate/realms/login/policy"
	"realmgate/realms/mfa"
	"realmgate/realms/selfservice"
)

type signInParts struct {
	Limits       *limits.Service
	SignInPolicy *policy.Service
	Factors      *mfa.Service
	Login        *login.Service
	Invites      *invites.Service
	SelfService  *selfservice.Service
}

func (s *Server) wireSignIn() {
	s.Limits = limits.NewService()
	s.Limits.Mount(s.Router)
	s.Router.AddCheck(s.Limits.LimitAdminAPI)
	s.SignInPolicy = policy.NewService(s.Outbox)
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
	s.Router.Session, s.Router.Drafts, s.APITokens.Honours = s.Login.Authenticate, s.Sessions, s.Login.Honours
	s.Invites = invites.NewService(invites.Config{
		Users: s.Users, RBAC: s.RBAC, Login: s.Login, Limits: s.Limits, Outbox: s.Outbox, Settings: s.Settings, Production: s.Deployment.Production,
	})
	s.Invites.Mount(s.Router)
	s.SelfService = selfservice.NewService(selfservice.Config{
		Users: s.Users, Login: s.Login, Invites: s.Invites, Factors: s.Factors, Policy: s.SignInPolicy, Limits: s.Limits, Outbox: s.Outbox, Settings: s.Settings,
	})
	s.SelfService.Mount(s.Router)

	s.Store.OnSweep(invites.Sweep)
	for _, table := range []string{"limit_counters", "lockouts", "pending_logins", "mailed_links", "form_drafts"} {
		s.Store.Expire(table, 0)
	}
	s.Store.Expire("spent_ceremonies", time.Hour) // a node whose clock is behind still takes the ceremony for good
}
