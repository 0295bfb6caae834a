package mailer

import (
	"context"
	"errors"

	"github.com/wneessen/go-mail"
)

// Probe connects, signs in and names the sender, and sends nothing.
func (s *SMTP) Probe(ctx context.Context, from string) error {
	ctx, cancel := context.WithTimeout(ctx, SendTimeout)
	defer cancel()
	client, err := mail.NewClient(s.Host, s.options(ctx)...)
	if err != nil {
		return err
	}
	conn, err := client.DialToSMTPClientWithContext(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Quit() }()
	if from == "" {
		return nil
	}
	return errors.Join(conn.Mail("<"+from+">"), conn.Reset())
}
