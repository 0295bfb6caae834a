package server

import (
	"context"
	"errors"
	"time"

	"realmgate/oauth/access"
	"realmgate/rbac"
	"realmgate/realms/account"
	"realmgate/realms/admission"
	"realmgate/realms/apitokens"
	"realmgate/realms/directory"
	"realmgate/realms/invites"
	"realmgate/realms/outbox"
	"realmgate/realms/selfservice"
	"realmgate/realms/sessions"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

type directoryParts struct {
	RBAC      *rbac.Service
	Admission *admission.Service
	Users     *users.Service
	Sessions  *sessions.Service
	APITokens *apitokens.Service
	directory *directory.Service
}

func (s *Server) wireDirectory() {
	s.Realms.OnCreate(s.RBAC.Seed)
	s.loops = append(s.loops, s.addSystemRoles)
	s.Users.OnErase(eraseTraces)
	s.Router.AcceptTokens(apitokens.BreakGlass(s.Deployment.ControlToken))
	s.APITokens.Mount(s.Router)
	s.Sessions.Mount(s.Router)

	s.directory = directory.NewService(directory.Config{
		Users: s.Users, RBAC: s.RBAC, Sessions: s.Sessions, Tokens: s.APITokens, Invites: s.Invites, Outbox: s.Outbox,
		Clients: clientRoles{s},
	})
	s.directory.Mount(s.Router)
	account.NewService(account.Config{
		Users: s.Users, Sessions: s.Sessions, Outbox: s.Outbox, Hasher: s.Hasher, Limits: s.Limits, Settings: s.Settings,
	}).Mount(s.Router)
	s.Store.Expire("email_changes", 0)
}

// addSystemRoles completes a system realm that an earlier release made. It keeps
// trying while that realm's database is down.
func (s *Server) addSystemRoles(ctx context.Context) {
	for {
		inSystem, err := s.Realms.Operate(ctx, tenancy.SystemSlug)
		if err == nil && s.RBAC.AddMissingRoles(inSystem) == nil {
			return
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Minute):
		}
	}
}

// eraseTraces removes what holds a person's details without belonging to their account.
func eraseTraces(ctx context.Context, person users.Erased) error {
	for _, login := range person.Logins {
		if err := errors.Join(invites.Forget(ctx, login), selfservice.Forget(ctx, login), outbox.Forget(ctx, login)); err != nil {
			return err
		}
	}
	return access.Forget(ctx, person.ID)
}
