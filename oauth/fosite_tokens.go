package oauth

import (
	"context"

	"github.com/ory/fosite"

	"realmgate/internal/secret"
	"realmgate/oauth/grants"
)

// strategy makes fosite's tokens. Codes and refresh tokens are random and stored by hash.
type strategy struct{ p *Provider }

// GenerateAccessToken signs the ID token as well, so that nothing slow or likely
// to fail is left for after the presented token is spent.
func (s strategy) GenerateAccessToken(ctx context.Context, _ fosite.Requester) (token, signature string, err error) {
	f := flowOf(ctx)
	var order Issuance
	if f.presented != nil {
		order = Issuance{Grant: &f.presented.Grant, IDToken: true, Nonce: f.presented.Binding.Nonce}
	}
	switch {
	case f.presented == nil:
		order.Reach, err = s.p.permitOwn(ctx, f.client.Client, f.asked)
	case f.presented.Kind == grants.Code: // scope is not a parameter of this grant
		order.Reach, err = s.p.Narrow(ctx, f.client.Client, reachOf(order.Grant), Reach{Audiences: f.asked.Audiences})
	default:
		order.Reach = f.refreshed
	}
	if err == nil {
		f.response, err = s.p.Issue(ctx, f.request, order)
	}
	if err != nil {
		return "", "", err
	}
	return f.response.AccessToken, "", nil
}

func (strategy) GenerateRefreshToken(ctx context.Context, _ fosite.Requester) (token, signature string, err error) {
	token = secret.New()
	flowOf(ctx).response.RefreshToken = token
	return token, secret.Hash(token), nil
}

func (strategy) GenerateAuthorizeCode(context.Context, fosite.Requester) (token, signature string, err error) {
	token = secret.New()
	return token, secret.Hash(token), nil
}

func (strategy) AuthorizeCodeSignature(_ context.Context, token string) string {
	return secret.Hash(token)
}
func (strategy) RefreshTokenSignature(_ context.Context, token string) string {
	return secret.Hash(token)
}
func (strategy) AccessTokenSignature(_ context.Context, token string) string {
	return secret.Hash(token)
}

func (strategy) ValidateAuthorizeCode(ctx context.Context, _ fosite.Requester, _ string) error {
	return flowOf(ctx).checkPresented(ctx)
}

func (strategy) ValidateRefreshToken(ctx context.Context, _ fosite.Requester, _ string) error {
	return flowOf(ctx).checkPresented(ctx)
}

// checkPresented refuses a code or refresh token that is used or expired.
func (f *flow) checkPresented(ctx context.Context) error {
	return f.presented.Check(ctx, f.client.Lifetimes())
}

func (s strategy) ValidateAccessToken(ctx context.Context, _ fosite.Requester, token string) error {
	_, err := s.p.Access.Inspect(ctx, token)
	return err
}
