package server

import (
	"context"
	"errors"

	"realmgate/realms/archive"
	"realmgate/realms/backups"
	"realmgate/realms/users"
)

type backupParts struct {
	Backups *backups.Service
}

func (s *Server) wireBackups() (err error) {
	s.Archives.EndWith(archive.Endings{
		Everything: func(ctx context.Context) error {
			_, err := s.Sessions.RevokeEverything(ctx, true)
			return err
		},
		Erase: func(ctx context.Context, userID string) error {
			if err := s.directory.Erase(ctx, userID); !errors.Is(err, users.ErrNotFound) {
				return err
			}
			return nil
		},
	})
	s.Backups, err = backups.New(backups.Config{
		Settings: s.Deployment.Backup, Store: s.Store, Realms: s.Realms, Archives: s.Archives, RBAC: s.RBAC,
	})
	if err != nil {
		return err
	}
	s.Realms.UseBackups(s.Backups)
	s.Backups.Mount(s.Router)
	s.loops = append(s.loops, s.Backups.Run)
	if s.metrics != nil {
		s.metrics.Add(s.Backups.Collect)
	}
	return nil
}
