package server

import (
	"realmgate/oauth/apps"
	"realmgate/realms/auditlog"
	"realmgate/realms/console"
	"realmgate/realms/outbox"
	"realmgate/realms/settings"
	"realmgate/tenancy/audit"
)

type consoleParts struct {
	Settings *settings.Service
	Outbox   *outbox.Service
	Audit    *audit.Keeper
	Apps     *apps.Service
}

func (s *Server) wireSettings() {
	s.Settings = settings.NewService(s.Outbound)
	s.Outbox = outbox.NewService(s.Deployment, s.Settings, s.Renderer, s.Log)
	s.Store.Handle(outbox.Job, s.Outbox.Deliver)
	s.Audit = audit.NewKeeper(s.Store)
	s.Audit.Watch()
	s.loops = append(s.loops, s.Audit.Run)
}

func (s *Server) wireConsole() {
	entry := console.NewService(s.Settings, s.setupTasks(), s.counters())
	entry.WarnOfQuotas(s.wireFairness())
	entry.Mount(s.Router)
	s.Settings.Mount(s.Router)
	s.Outbox.Mount(s.Router)
	log := auditlog.NewService(s.Audit)
	log.KnowPeople(s.Users)
	log.Mount(s.Router)
	s.Store.OnSweep(log.Sweep)
	s.wireLauncher()
	s.describeAPI()
}
