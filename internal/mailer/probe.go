package mailer

import (
	"context"
	"errors"
)

// Probe connects, signs in and names the sender, and sends nothing.
func (s *SMTP) Probe(ctx context.Context, from string) error {
	ctx, cancel := context.WithTimeout(ctx, SendTimeout)
	defer cancel()
	conn, err := s.open(ctx, from)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Quit() }()
	if from == "" {
		return nil
	}
	return errors.Join(conn.Mail("<"+from+">"), conn.Reset())
}
