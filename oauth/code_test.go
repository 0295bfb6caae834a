package oauth_test

import (
	"context"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/stretchr/testify/require"
	"golang.org/x/oauth2"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
)

func TestStockLibrarySignsIn(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		ctx := oidc.ClientContext(context.Background(), r.HTTPClient())
		provider, err := oidc.NewProvider(ctx, r.Issuer)
		require.NoError(t, err)
		for _, options := range []JSON{{}, {"Type": "public", "IdTokenAlg": "ES256", "AccessTokenFormat": "opaque"}} {
			app := oauthtest.Register(t, r, options)
			config := oauth2.Config{
				ClientID: app.ID, ClientSecret: app.Secret, Endpoint: provider.Endpoint(), RedirectURL: oauthtest.Callback, Scopes: list("openid", "email"),
			}
			verifier := oauth2.GenerateVerifier()
			page := r.Anonymous().Open(config.AuthCodeURL("x", oidc.Nonce("n"), oauth2.S256ChallengeOption(verifier)))
			token, err := config.Exchange(ctx, app.CodeIn(signIn(t, page, "admin")), oauth2.VerifierOption(verifier))
			require.NoError(t, err)

			id, err := provider.Verifier(&oidc.Config{ClientID: app.ID}).Verify(ctx, token.Extra("id_token").(string))
			require.NoError(t, err)
			require.Equal(t, r.Admin.ID, id.Subject)
			require.Equal(t, "n", id.Nonce)
			require.NoError(t, id.VerifyAccessToken(token.AccessToken))

			info, err := provider.UserInfo(ctx, config.TokenSource(ctx, &oauth2.Token{RefreshToken: token.RefreshToken}))
			require.NoError(t, err)
			require.Equal(t, r.Admin.Email, info.Email)
		}
		require.Len(t, r.Events("security.authorize"), 2)
	})
}

func TestCodeGrant(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		browser := r.Admin.Client

		t.Run("the tokens have the promised shape", func(t *testing.T) {
			app := oauthtest.Register(t, r, nil)
			answer := app.Redeem(app.Code(browser, "scope", "openid profile"))
			require.Equal(t, "no-store", answer.Header.Get("Cache-Control"))
			tokens := app.Tokens(answer)
			require.Equal(t, oauthtest.Tokens{Access: tokens.Access, Refresh: tokens.Refresh, ID: tokens.ID, Type: "Bearer", Scope: "openid profile", ExpiresIn: 900}, tokens)
			require.Subset(t, oauthtest.Header(t, tokens.Access), JSON{"typ": "at+jwt", "alg": "RS256"})
			claims := oauthtest.Claims(t, tokens.Access)
			require.Subset(t, claims, JSON{
				"iss": r.Issuer, "sub": r.Admin.ID, "aud": []any{app.ID}, "client_id": app.ID, "tenantId": r.Slug,
				"scope": "openid profile", "scp": []any{"openid", "profile"}, "amr": []any{"pwd"}, "exp": claims["iat"].(float64) + 900,
			})
			require.NotEmpty(t, claims["jti"])
			require.Subset(t, oauthtest.Claims(t, tokens.ID), JSON{"aud": app.ID, "sid": claims["sid"], "auth_time": claims["auth_time"], "acr": claims["acr"]})
			require.NotContains(t, oauthtest.Claims(t, tokens.ID), "nonce")
		})

		t.Run("only openid brings an ID token, and only the grant type a refresh token", func(t *testing.T) {
			app := oauthtest.Register(t, r, JSON{"GrantTypes": list("authorization_code")})
			tokens := app.SignIn(browser, "scope", "email offline_access")
			require.Empty(t, tokens.ID+tokens.Refresh)
			require.Equal(t, "email", tokens.Scope)
		})

		t.Run("a second use revokes what the first gave", func(t *testing.T) {
			for _, format := range list("jwt", "opaque") {
				app := oauthtest.Register(t, r, JSON{"AccessTokenFormat": format, "RefreshGraceSeconds": 60})
				code := app.Code(browser)
				tokens := app.Tokens(app.Redeem(code))
				app.Userinfo(tokens.Access).Expect(http.StatusOK)
				refused(t, app.Redeem(code), "invalid_grant")
				refused(t, app.Userinfo(tokens.Access), "invalid_token")
				refused(t, app.Refresh(tokens.Refresh), "invalid_grant")
			}
			require.Len(t, r.Events("security.token_reuse"), 2)
		})

		t.Run("of twenty redemptions one wins", func(t *testing.T) {
			app := oauthtest.Register(t, r, nil)
			code := app.Code(browser)
			won, lost := race(20, func() *servertest.Response { return app.Redeem(code) })
			require.Len(t, won, 1)
			for _, answer := range lost {
				refused(t, answer, "invalid_grant")
			}
			require.False(t, app.Active(app.Tokens(won[0]).Access))
		})

		t.Run("a code is bound to its client, redirect URI and challenge", func(t *testing.T) {
			app, other := oauthtest.Register(t, r, JSON{"RequirePkce": false}), oauthtest.Register(t, r, nil)
			code := app.Code(browser)
			refused(t, other.Redeem(code), "invalid_grant")
			refused(t, app.Redeem(code, "redirect_uri", oauthtest.Callback+"/"), "invalid_grant")
			refused(t, app.Redeem(code, "redirect_uri", "", "code_verifier", ""), "invalid_grant")
			refused(t, app.Redeem(code, "code_verifier", strings.Repeat("x", 43)), "invalid_grant")
			refused(t, app.Redeem(code, "code_verifier", ""), "invalid_grant")
			refused(t, app.Refresh(code), "invalid_grant")
			refused(t, app.Redeem(""), "invalid_request")
			refused(t, app.Redeem(app.Tokens(app.Redeem(code)).Refresh), "invalid_grant")
		})

		t.Run("with PKCE the redirect URI need not be repeated", func(t *testing.T) {
			app := oauthtest.Register(t, r, JSON{"Type": "public"})
			app.Redeem(app.Code(browser), "redirect_uri", "").Expect(http.StatusOK)
		})

		t.Run("a confidential client may do without PKCE, but can't add it later", func(t *testing.T) {
			app := oauthtest.Register(t, r, JSON{"RequirePkce": false})
			code := app.Code(browser, "code_challenge", "", "code_challenge_method", "")
			refused(t, app.Redeem(code), "invalid_grant")
			refused(t, app.Redeem(code, "code_verifier", "", "redirect_uri", ""), "invalid_grant")
			app.Redeem(code, "code_verifier", "").Expect(http.StatusOK)
		})

		t.Run("other grant types are refused", func(t *testing.T) {
			app := oauthtest.Register(t, r, nil)
			refused(t, app.Call("token", "grant_type", "password", "username", "admin", "password", servertest.Password), "unsupported_grant_type")
			refused(t, app.Call("token", "grant_type", "AUTHORIZATION_CODE"), "unsupported_grant_type")
			refused(t, app.Call("token"), "invalid_request")
			refused(t, app.OwnToken(), "unauthorized_client")
		})

		t.Run("a code lasts a minute", func(t *testing.T) {
			app := oauthtest.Register(t, r, nil)
			code := app.Code(browser)
			r.Advance(61 * time.Second)
			refused(t, app.Redeem(code), "invalid_grant")
		})
	})
}

func TestNothingCrossesRealms(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		other := r.NewRealm(t)
		for _, format := range list("jwt", "opaque") {
			options := JSON{"ClientId": format, "AccessTokenFormat": format, "GrantTypes": list("authorization_code", "refresh_token", "client_credentials")}
			here, there := oauthtest.Register(t, r, options), oauthtest.Register(t, other, options)
			tokens, own := here.SignIn(r.Admin.Client), here.Tokens(here.OwnToken())
			require.True(t, here.Active(tokens.Access) && here.Active(own.Access), "which also fills the cache of verified tokens")

			refused(t, there.OwnToken("client_secret", here.Secret), "invalid_client")
			refused(t, there.Redeem(here.Code(r.Admin.Client)), "invalid_grant")
			refused(t, there.Refresh(tokens.Refresh), "invalid_grant")
			refused(t, there.Userinfo(tokens.Access), "invalid_token")
			require.False(t, there.Active(tokens.Access) || there.Active(own.Access) || there.Active(tokens.Refresh))
			require.Equal(t, "invalid_request", errorIn(t, there.Authorize(other.Admin.Client, "id_token_hint", tokens.ID)))

			there.Call("revoke", "token", tokens.Refresh).Expect(http.StatusOK)
			here.Refresh(tokens.Refresh).Expect(http.StatusOK)
		}
	})
}
