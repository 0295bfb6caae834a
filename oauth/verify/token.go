package verify

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"
)

const (
	tokenFetchInterval = time.Second
	// maxTransit is the most that is taken off a token's life for the time a
	// request spends on its way.
	maxTransit = 10 * time.Second
)

// tokenSource keeps a client-credentials token.
type tokenSource struct{ cache[serviceToken] }

type serviceToken struct {
	value             string
	renewAt, useUntil time.Time
}

func newTokenSource(from *issuer, config TransportConfig) *tokenSource {
	form := url.Values{"grant_type": {"client_credentials"}, "resource": {config.Resource}}
	if len(config.Scopes) > 0 {
		form.Set("scope", strings.Join(config.Scopes, " "))
	}
	return &tokenSource{cache[serviceToken]{
		interval: tokenFetchInterval,
		now:      config.Now,
		fetch: func(ctx context.Context) (serviceToken, error) {
			return fetchToken(ctx, from, config, form)
		},
	}}
}

func (s *tokenSource) token(ctx context.Context) (string, error) {
	token, _ := s.get()
	if now := s.now(); now.Before(token.useUntil) {
		if !now.Before(token.renewAt) {
			s.start()
		}
		return token.value, nil
	}
	token, err := s.refresh(ctx)
	if err != nil {
		return "", err
	}
	return token.value, nil
}

func fetchToken(ctx context.Context, from *issuer, config TransportConfig, form url.Values) (serviceToken, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, from.url+"/connect/token", strings.NewReader(form.Encode()))
	if err != nil {
		return serviceToken{}, err
	}
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	// RFC 6749, section 2.3.1, has both parts form-encoded first.
	req.SetBasicAuth(url.QueryEscape(config.ClientID), url.QueryEscape(config.ClientSecret))
	var answer struct {
		AccessToken string `json:"access_token"`
		TokenType   string `json:"token_type"`
		ExpiresIn   int32  `json:"expires_in"`
	}
	asked := config.Now()
	if err := from.call(req, &answer); err != nil {
		return serviceToken{}, err
	}
	if answer.AccessToken == "" || !strings.EqualFold(answer.TokenType, schemeBearer) || answer.ExpiresIn <= 0 {
		return serviceToken{}, errors.New("the issuer's answer holds no bearer token with a lifetime")
	}
	life := time.Duration(answer.ExpiresIn) * time.Second
	return serviceToken{
		value:    answer.AccessToken,
		renewAt:  asked.Add(life - life/4),
		useUntil: asked.Add(life - min(life/10, maxTransit)),
	}, nil
}
