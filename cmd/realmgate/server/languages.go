package server

import (
	"context"

	"realmgate/oauth"
	"realmgate/realms/languages"
)

// wireLanguages has pages and mails speak what their readers do.
func (s *Server) wireLanguages() {
	speech := languages.NewService(languages.Config{Settings: s.Settings, Users: s.Users, Outbox: s.Outbox, Renderer: s.Renderer})
	speech.Mount(s.Router)
	s.Router.Speak(speech)
	s.Outbox.Speak(speech)
	s.Realms.OnCreate(s.Settings.Seed)
	s.OAuth.Advertise(func(ctx context.Context, m *oauth.Metadata) error {
		offer, err := speech.Offer(ctx)
		m.UILocales = offer.Locales
		return err
	})
}
