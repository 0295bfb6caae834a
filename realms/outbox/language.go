package outbox

import (
	"context"

	"realmgate/templates"
	"realmgate/templates/locales"
)

// Speech tells the outbox how to word a mail.
type Speech interface {
	// MailWords returns the words for the user with this ID or, without one, for whoever has the address.
	MailWords(ctx context.Context, userID, address string) (locales.Words, error)
	// SampleMail returns the mail that has the text with this key, in the realm's wording and with made-up values.
	SampleMail(ctx context.Context, locale, key string) (templates.Mail, error)
}

// Speak sets where mails get their language. Without it they are English.
func (s *Service) Speak(speech Speech) { s.speech = speech }

type forUserKey struct{}

// ForUser says whom the mails that are queued in ctx are for, where the address is not their account's.
func ForUser(ctx context.Context, userID string) context.Context {
	return context.WithValue(ctx, forUserKey{}, userID)
}

// worded returns an English mail as its recipient reads it.
func (s *Service) worded(ctx context.Context, to string, m templates.Mail) (templates.Mail, error) {
	if s.speech == nil {
		return m, nil
	}
	userID, _ := ctx.Value(forUserKey{}).(string)
	words, err := s.speech.MailWords(ctx, userID, to)
	return m.In(words), err
}

// testMail returns the admin's own test mail, unless the test names one that end users get.
func (s *Service) testMail(ctx context.Context, test TestMail) (templates.Mail, error) {
	if s.speech != nil && (test.Key != "" || test.Locale != "") {
		return s.speech.SampleMail(ctx, test.Locale, test.Key)
	}
	return templates.Mail{
		Subject: "Test mail", Heading: "Your mail settings work",
		Paragraphs: []string{"An admin sent this to try the mail settings. Invitations and reset links will look like it."},
	}, nil
}
