package settings

import (
	"context"

	"realmgate/internal/mailer"
	"realmgate/internal/text"
	"realmgate/tenancy"
)

const refreshPurpose = "smtp-refresh-token"

// useOAuth turns the server's password, which is then the client's secret, into a way to get tokens.
func (s *Service) useOAuth(ctx context.Context, server *mailer.SMTP, stored storedSMTP) error {
	server.OAuth = &mailer.OAuth{
		TokenURL: stored.OAuthTokenURL, ClientID: stored.OAuthClientID, ClientSecret: server.Password, Scope: stored.OAuthScope,
		Client: s.guard.Client(), Tokens: s.mailTokens,
	}
	if !stored.HasOAuthRefreshToken {
		return nil
	}
	key, err := tenancy.Key(ctx)
	if err != nil {
		return err
	}
	token, err := key.Open(refreshPurpose, stored.SealedRefreshToken)
	server.OAuth.RefreshToken = string(token)
	return err
}

func (s *Service) cleanOAuth(ctx context.Context, m *SMTP) []error {
	if m.OAuthTokenURL = text.Clean(m.OAuthTokenURL); m.OAuthTokenURL == "" {
		m.OAuthClientID, m.OAuthScope = "", ""
		return nil
	}
	mistakes := []error{
		text.Line("Smtp.OAuthTokenUrl", "The token URL", &m.OAuthTokenURL, 2000),
		text.Line("Smtp.OAuthClientId", "The client ID", &m.OAuthClientID, 254),
		text.Line("Smtp.OAuthScope", "The scope", &m.OAuthScope, 1000),
	}
	if err := s.guard.CheckURL(m.OAuthTokenURL); err != nil {
		mistakes = append(mistakes, invalid("Smtp.OAuthTokenUrl", "This service may not connect there (%v).", err))
	}
	if m.OAuthClientID == "" {
		mistakes = append(mistakes, invalid("Smtp.OAuthClientId", "A token URL needs a client ID."))
	}
	if m.Username == "" {
		mistakes = append(mistakes, invalid("Smtp.Username", "With OAuth, the user name is the mailbox's address."))
	}
	// A node of release 1.0 would send the client's secret to the mail server as a password.
	return append(mistakes, tenancy.RequireUpgraded(ctx, "OAuth for mail"))
}

func (m *storedSMTP) setRefreshToken(ctx context.Context, token *string, old SMTP) error {
	switch {
	case m.OAuthTokenURL == "" && token != nil && *token != "":
		return invalid("Smtp.OAuthTokenUrl", "A refresh token needs a token URL.")
	case m.OAuthTokenURL == "" || token != nil && *token == "":
		m.HasOAuthRefreshToken, m.SealedRefreshToken = false, nil
		return nil
	case token == nil && m.HasOAuthRefreshToken && m.movedFrom(old):
		return invalid("Smtp.OAuthRefreshToken", "Enter the refresh token again, since the server or the account has changed.")
	case token == nil:
		return nil
	case len(*token) > maxPasswordLength:
		return invalid("Smtp.OAuthRefreshToken", "The refresh token can have at most %d bytes.", maxPasswordLength)
	}
	key, err := tenancy.Key(ctx)
	if err == nil {
		m.HasOAuthRefreshToken, m.SealedRefreshToken = true, key.Seal(refreshPurpose, []byte(*token))
	}
	return err
}
