package server

import (
	"context"

	"realmgate/internal/paging"
	"realmgate/oauth/apps"
	"realmgate/rbac"
	"realmgate/realms/console"
	"realmgate/realms/outbox"
	"realmgate/realms/sessions"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

// setupTasks is the checklist on the console's first page.
func (s *Server) setupTasks() []console.Task {
	return []console.Task{{
		Step:  console.Step{ID: "realm", Title: "Create a realm", Description: "Each has its own users, apps and hostnames.", Path: "/admin/realms"},
		Needs: rbac.RealmRead, IsDone: atLeast(2, s.countRealms),
	}, {
		Step:  console.Step{ID: "client", Title: "Connect an app", Description: "Add it as a client, so that people can sign in to it.", Path: "/admin/clients"},
		Needs: rbac.ClientRead, IsDone: atLeast(1, countClients),
	}, {
		Step:  console.Step{ID: "users", Title: "Add people", Description: "Invite them, or import a list.", Path: "/admin/users"},
		Needs: rbac.UserRead, IsDone: atLeast(2, users.Count),
	}, {
		Step:  console.Step{ID: "second-factor", Title: "Protect your own account", Description: "Add a passkey or an authenticator app.", Path: "/account/security"},
		Needs: rbac.SettingsWrite, IsDone: s.callerHasSecondFactor,
	}, {
		Step:  console.Step{ID: "mail", Title: "Set up mail", Description: "Invitations and reset links need a mail server.", Path: "/admin/settings/mail"},
		Needs: rbac.SettingsRead, IsDone: func(ctx context.Context) (bool, error) {
			route, err := s.Outbox.Route(ctx)
			return route == outbox.OwnServer || route == outbox.SharedServer, err
		},
	}, {
		Step:  console.Step{ID: "branding", Title: "Add your logo or colour", Description: "They appear on sign-in pages and in mails.", Path: "/admin/settings"},
		Needs: rbac.SettingsRead, IsDone: func(ctx context.Context) (bool, error) {
			brand, err := s.Settings.Brand(ctx)
			return brand.Color != "" || brand.LogoURL != "", err
		},
	}}
}

// counters are the figures on the console's first page.
func (s *Server) counters() []console.Counter {
	return []console.Counter{
		{Count: console.Count{Name: "Realms", Path: "/admin/realms", Icon: "globe"}, Needs: rbac.RealmRead, Take: s.countRealms},
		{Count: console.Count{Name: "Users", Path: "/admin/users", Icon: "users"}, Needs: rbac.UserRead, Take: users.Count},
		{Count: console.Count{Name: "Sessions", Path: "/admin/sessions", Icon: "session"}, Needs: rbac.SessionRead, Take: countSessions},
		{Count: console.Count{Name: "Clients", Path: "/admin/clients", Icon: "client"}, Needs: rbac.ClientRead, Take: countClients},
		{Count: console.Count{Name: "Apps to review", Path: "/admin/apps", Icon: "app"}, Needs: rbac.AppRead, Take: apps.Waiting},
	}
}

func (s *Server) countRealms(ctx context.Context) (int64, error) {
	list, err := s.Store.List(ctx, paging.Query{Limit: 1})
	return list.TotalCount, err
}

// callerHasSecondFactor leaves the matter to the provider of someone who came through one.
func (s *Server) callerHasSecondFactor(ctx context.Context) (bool, error) {
	p := rbac.From(ctx)
	if p.UserID == "" || p.ProviderID != "" {
		return true, nil
	}
	kinds, err := s.Factors.Kinds(ctx, p.UserID)
	return len(kinds) > 0, err
}

func countSessions(ctx context.Context) (n int64, err error) {
	err = tenancy.DB(ctx).Table("sessions").Scopes(sessions.Live(ctx)).Count(&n).Error
	return n, err
}

func countClients(ctx context.Context) (n int64, err error) {
	err = tenancy.DB(ctx).Table("clients").Count(&n).Error
	return n, err
}

func atLeast(wanted int64, count func(context.Context) (int64, error)) func(context.Context) (bool, error) {
	return func(ctx context.Context) (bool, error) {
		n, err := count(ctx)
		return n >= wanted, err
	}
}
