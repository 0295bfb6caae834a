package server

import (
	"realmgate/realms/console"
	"realmgate/realms/outbox"
	"realmgate/realms/settings"
)

type consoleParts struct {
	Settings *settings.Service
	Outbox   *outbox.Service
}

func (s *Server) wireSettings() {
	s.Settings = settings.NewService()
	s.Outbox = outbox.NewService(s.Deployment, s.Settings, s.Renderer, s.Log)
	s.Store.Handle(outbox.Job, s.Outbox.Deliver)
}

func (s *Server) wireConsole() {
	console.NewService(s.Settings).Mount(s.Router)
}
