package mailer

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/maypok86/otter/v2"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"realmgate/internal/cache"
	"realmgate/internal/text"
)

const (
	microsoftLogin = "login.microsoftonline.com"
	microsoftScope = "https://outlook.office365.com/.default"
	maxTokens      = 1000
)

// OAuth says how to get the access token for XOAUTH2: by the refresh token if there
// is one, as for Google, and otherwise by the client's own credentials, as for Microsoft 365.
type OAuth struct {
	TokenURL, ClientID, ClientSecret, RefreshToken string
	// Scope defaults to the one for Microsoft 365 at its token URL.
	Scope string
	// Client defaults to one that follows no redirect.
	Client *http.Client
	Tokens Tokens
}

// Tokens keeps access tokens for as long as they are valid.
type Tokens struct {
	byAccount cache.Of[[sha256.Size]byte, *oauth2.Token]
}

// NewTokens returns an empty cache.
func NewTokens() Tokens {
	return Tokens{otter.Must(&otter.Options[[sha256.Size]byte, *oauth2.Token]{MaximumSize: maxTokens})}
}

// account includes the secrets, so only who knows them finds the token.
func (o *OAuth) account() [sha256.Size]byte {
	return sha256.Sum256(fmt.Appendf(nil, "%q", []string{o.TokenURL, o.ClientID, o.ClientSecret, o.RefreshToken, o.Scope}))
}

func (o *OAuth) token(ctx context.Context) (string, error) {
	if kept, ok := o.Tokens.byAccount.GetIfPresent(o.account()); ok && time.Until(kept.Expiry) > time.Minute {
		return kept.AccessToken, nil
	}
	client := o.Client
	if client == nil {
		client = &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	}
	token, err := o.source(context.WithValue(ctx, oauth2.HTTPClient, client)).Token()
	// The library's own text would quote the whole answer.
	if refused, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		reason := strings.Join(strings.Fields(refused.ErrorCode+" "+refused.ErrorDescription), " ")
		err = fmt.Errorf("the token URL answered %d %s", refused.Response.StatusCode, text.Clip(reason, 200))
	}
	if err != nil {
		return "", fmt.Errorf("get an OAuth token: %w", err)
	}
	o.Tokens.byAccount.Set(o.account(), token)
	return token.AccessToken, nil
}

func (o *OAuth) forgetToken() { o.Tokens.byAccount.Invalidate(o.account()) }

func (o *OAuth) source(ctx context.Context) oauth2.TokenSource {
	if o.RefreshToken != "" {
		config := oauth2.Config{
			ClientID: o.ClientID, ClientSecret: o.ClientSecret,
			Endpoint: oauth2.Endpoint{TokenURL: o.TokenURL, AuthStyle: oauth2.AuthStyleInParams},
		}
		return config.TokenSource(ctx, &oauth2.Token{RefreshToken: o.RefreshToken})
	}
	config := clientcredentials.Config{
		ClientID: o.ClientID, ClientSecret: o.ClientSecret, TokenURL: o.TokenURL, Scopes: strings.Fields(o.Scope),
		AuthStyle: oauth2.AuthStyleInParams,
	}
	if u, err := url.Parse(o.TokenURL); err == nil && u.Hostname() == microsoftLogin && o.Scope == "" {
		config.Scopes = []string{microsoftScope}
	}
	return config.TokenSource(ctx)
}
