package oauth

import (
	"cmp"
	"context"
	"errors"
	"net/url"

	"github.com/ory/fosite"

	"realmgate/oauth/grants"
	"realmgate/tenancy"
)

// storage is fosite's view of package grants. A code, its PKCE challenge and its
// grant are one record, read once for each request.
type storage struct{ p *Provider }

func (storage) BeginTX(ctx context.Context) (context.Context, error) { return tenancy.Begin(ctx) }
func (storage) Commit(ctx context.Context) error                     { return tenancy.Commit(ctx) }

func (storage) Rollback(ctx context.Context) error {
	tenancy.Rollback(ctx)
	return nil
}

func (storage) CreateAuthorizeCodeSession(ctx context.Context, hash string, _ fosite.Requester) error {
	f := flowOf(ctx)
	if f.grant == nil {
		return nil
	}
	return grants.OpenWithCode(ctx, f.grant, hash, f.binding, codeLifetime)
}

func (storage) GetAuthorizeCodeSession(ctx context.Context, hash string, _ fosite.Session) (fosite.Requester, error) {
	stored, err := flowOf(ctx).load(ctx, grants.Code, "code", hash)
	if err != nil {
		return nil, err
	}
	return stored, nil
}

// GetRefreshTokenSession shows fosite the part of the grant that is asked for now.
// It would otherwise ignore the scope parameter, and fail a grant for good once its
// client has lost one scope.
func (s storage) GetRefreshTokenSession(ctx context.Context, hash string, _ fosite.Session) (fosite.Requester, error) {
	f := flowOf(ctx)
	stored, err := f.load(ctx, grants.Refresh, "refresh_token", hash)
	if err != nil {
		return nil, err
	}
	reach, err := s.p.partOfGrant(ctx, f.client.Client, reachOf(&f.presented.Grant), f.asked)
	if err != nil {
		return nil, cmp.Or(f.checkPresented(ctx), err) // a reuse must be noticed whatever else is wrong
	}
	f.refreshed, stored.GrantedScope, stored.GrantedAudience = reach, reach.Scopes, reach.Audiences
	return stored, nil
}

func (f *flow) load(ctx context.Context, kind grants.Kind, param, hash string) (*fosite.Request, error) {
	if f.request.Form.Get(param) == "" {
		return nil, invalidRequest("The %s parameter is missing.", param)
	}
	if f.presented == nil {
		t, err := grants.FindHash(ctx, kind, hash)
		switch {
		case err != nil:
			return nil, err
		case t.Grant.ClientID != f.client.ClientID:
			// fosite compares clients only after it has looked for reuse, so another client could have the grant revoked.
			return nil, grants.ErrUnknown
		case t.Grant.JKT != "" && t.Grant.JKT != f.request.JKT:
			return nil, Refuse("invalid_grant", "The %s is bound to a DPoP key, and the request has no proof by that key.", param)
		}
		f.presented, t.Grant.JKT = t, f.request.refreshBinding()
	}
	binding := f.presented.Binding
	return &fosite.Request{ID: f.presented.Grant.ID, Client: f.client, Session: f, Form: url.Values{
		"redirect_uri": {f.expectedRedirect()}, "code_challenge": {binding.Challenge}, "code_challenge_method": {challengeMethod},
	}}, nil
}

// expectedRedirect returns what the request's redirect_uri must be, or "" if it
// need not have one. Where PKCE ties the code to its request, OAuth 2.1 drops it.
func (f *flow) expectedRedirect() string {
	binding, sent := f.presented.Binding, f.request.Form.Get("redirect_uri") != ""
	if !sent && (binding.Challenge != "" || binding.RedirectImplied) {
		return ""
	}
	return binding.RedirectURI
}

func (storage) InvalidateAuthorizeCodeSession(ctx context.Context, _ string) error {
	f := flowOf(ctx)
	return f.presented.Advance(ctx, f.client.Lifetimes())
}

func (s storage) RotateRefreshToken(ctx context.Context, _, hash string) error {
	return s.InvalidateAuthorizeCodeSession(ctx, hash)
}

func (storage) CreateRefreshTokenSession(ctx context.Context, hash, _ string, _ fosite.Requester) error {
	f := flowOf(ctx)
	return f.presented.AddSuccessor(ctx, hash, f.client.Lifetimes())
}

func (s storage) GetPKCERequestSession(ctx context.Context, hash string, session fosite.Session) (fosite.Requester, error) {
	request, err := s.GetAuthorizeCodeSession(ctx, hash, session)
	if err == nil && flowOf(ctx).presented.Binding.Challenge == "" {
		return nil, fosite.ErrNotFound
	}
	return request, err
}

// The challenge is stored with its code and lasts as long. fosite would delete it
// before checking the verifier, and let a second attempt pass without one.
func (storage) CreatePKCERequestSession(context.Context, string, fosite.Requester) error { return nil }
func (storage) DeletePKCERequestSession(context.Context, string) error                   { return nil }

// CreateAccessTokenSession has nothing to add to what package access has stored.
func (storage) CreateAccessTokenSession(context.Context, string, fosite.Requester) error { return nil }

func (storage) RevokeRefreshToken(ctx context.Context, grantID string) error {
	return grants.RevokeAll(ctx, grants.Match{ID: grantID})
}

func (s storage) RevokeAccessToken(ctx context.Context, grantID string) error {
	return s.RevokeRefreshToken(ctx, grantID)
}

// These serve fosite's own introspection and revocation, which are not mounted.
func (storage) DeleteAccessTokenSession(context.Context, string) error  { return errors.ErrUnsupported }
func (storage) DeleteRefreshTokenSession(context.Context, string) error { return errors.ErrUnsupported }

func (storage) GetAccessTokenSession(context.Context, string, fosite.Session) (fosite.Requester, error) {
	return nil, errors.ErrUnsupported
}
