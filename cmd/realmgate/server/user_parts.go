package server

import (
	"context"

	"realmgate/realms/account"
	"realmgate/realms/apitokens"
	"realmgate/realms/sessions"
	"realmgate/realms/users"
)

// wireUserParts gives a user's page, export and deletion the parts that lie above package users.
func (s *Server) wireUserParts() {
	s.Users.AddPanel(s.Factors.Panel)
	s.Users.AddPanel(account.Panel(s.Admission))

	s.Users.AddExport("Sessions", sessions.Export)
	s.Users.AddExport("ApiTokens", apitokens.Export)
	s.Users.AddExport("PendingEmail", account.Export)
	s.Users.AddExport("SignInProtection", func(ctx context.Context, user *users.User) (any, error) { return s.Factors.StatusOf(ctx, user.ID) })

	s.Users.OnRevoke(s.Apps.ForgetDeleted)
}
