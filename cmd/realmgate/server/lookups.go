package server

import (
	"context"

	"realmgate/realms/directory"
	"realmgate/realms/users"
)

// wireLookups starts what keeps the searches and lists of a store current.
func (s *Server) wireLookups() {
	users.KeepWordIndex(s.Store)
	s.Realms.KeepNotes()
	s.Store.Expire("mail_log", 0)
}

// clientRoles tells the directory which roles the clients hold. It looks their service up
// on each call, since that is made later.
type clientRoles struct{ server *Server }

func (c clientRoles) ClientRoles(ctx context.Context) ([]directory.ClientRoles, error) {
	all, err := c.server.Clients.All(ctx)
	roles := make([]directory.ClientRoles, len(all))
	for i, client := range all {
		roles[i] = directory.ClientRoles{
			ID: client.ClientID, Name: client.Name, IsActive: client.IsActive, Admin: client.AdminRoles, Service: client.ServiceRoles,
		}
	}
	return roles, err
}
