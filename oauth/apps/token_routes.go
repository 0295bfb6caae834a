package apps

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strings"

	"github.com/gin-gonic/gin"

	"realmgate/internal/problem"
	"realmgate/internal/web"
	"realmgate/rbac/routes"
)

const (
	refreshPath = "/auth/refresh"
	codePath    = "/auth/apps/exchange-code"
	allowOrigin = "Access-Control-Allow-Origin"
)

// The bodies of the routes that issue tokens. Fields that they don't know are ignored.
type (
	apiTokenRequest struct {
		_      struct{} `additionalProperties:"true"`
		APIKey string   `json:"api_key" doc:"An API token. It may be sent as Authorization: Bearer instead."`
	}
	idTokenRequest struct {
		_       struct{} `additionalProperties:"true"`
		IDToken string   `json:"id_token" doc:"An upstream provider's ID token. It may be sent as Authorization: Bearer instead."`
	}
	refreshRequest struct {
		_            struct{} `additionalProperties:"true"`
		RefreshToken string   `json:"refresh_token" required:"true"`
	}
	codeRequest struct {
		_     struct{} `additionalProperties:"true"`
		Code  string   `json:"code" required:"true" doc:"From the query of the launch URL."`
		AppID string   `json:"app_id" required:"true"`
	}
)

// The routes are raw, since even the answer to a malformed body needs its CORS headers.
func (s *Service) mountTokenRoutes(r *routes.Router) {
	open := routes.Protocol()
	routes.API(r, routes.Get("/auth/config", "launcher.config", open).Doc("Get the issuer, the JWKS address and the upstream providers"),
		func(ctx context.Context, _ *routes.None) (PublicConfig, error) { return s.PublicConfig(ctx) })
	routes.RawJSON[apiTokenRequest, Tokens](r, routes.Post("/auth/token", "launcher.token", open).Doc("Trade an API token for tokens"),
		issuing(func(c *gin.Context, in apiTokenRequest) (Tokens, error) {
			return s.ExchangeAPIToken(c.Request.Context(), cmp.Or(in.APIKey, bearer(c)))
		}))
	routes.RawJSON[idTokenRequest, Tokens](r, routes.Post("/auth/exchange", "launcher.exchange", open).Doc("Trade an upstream ID token for tokens"),
		issuing(func(c *gin.Context, in idTokenRequest) (Tokens, error) {
			return s.ExchangeIDToken(c.Request.Context(), cmp.Or(in.IDToken, bearer(c)))
		}))
	routes.RawJSON[refreshRequest, Tokens](r, routes.Post(refreshPath, "launcher.refresh", open).Doc("Trade a refresh token for new tokens"),
		s.crossOrigin(issuing(s.serveRefresh)))
	routes.RawJSON[codeRequest, Tokens](r, routes.Post(codePath, "launcher.exchange_code", open).Doc("Trade a launch code for an app's tokens"),
		s.crossOrigin(issuing(s.serveCode)))
	for _, path := range []string{refreshPath, codePath} {
		r.Raw(routes.On(http.MethodOptions, path, "launcher.preflight", open), s.crossOrigin(preflight))
	}
}

func (s *Service) serveRefresh(c *gin.Context, in refreshRequest) (Tokens, error) {
	if in.RefreshToken == "" {
		return Tokens{}, invalid("refresh_token", "refresh_token is required.")
	}
	tokens, appID, err := s.Refresh(c.Request.Context(), in.RefreshToken)
	if err == nil {
		s.showOnlyTo(c, appID)
	}
	return tokens, err
}

func (s *Service) serveCode(c *gin.Context, in codeRequest) (Tokens, error) {
	if in.Code == "" || in.AppID == "" {
		return Tokens{}, invalid("code", "code and app_id are required.")
	}
	tokens, err := s.ExchangeCode(c.Request.Context(), in.Code, in.AppID)
	if err == nil {
		s.showOnlyTo(c, in.AppID)
	}
	return tokens, err
}

func issuing[I any](issue func(*gin.Context, I) (Tokens, error)) func(*gin.Context) error {
	return func(c *gin.Context) error {
		var in I
		err := json.NewDecoder(c.Request.Body).Decode(&in)
		if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
			return web.ErrTooLarge
		}
		if err != nil && !errors.Is(err, io.EOF) {
			return problem.Invalid("Request.Invalid", "Send a JSON object whose values are strings.")
		}
		tokens, err := issue(c, in)
		if err == nil {
			c.JSON(http.StatusOK, tokens)
		}
		return err
	}
}

func bearer(c *gin.Context) string {
	if scheme, token, _ := strings.Cut(c.GetHeader("Authorization"), " "); strings.EqualFold(scheme, "bearer") {
		return strings.TrimSpace(token)
	}
	return ""
}

// crossOrigin lets the pages of any live app read a preflight or a refusal, since
// neither need say which app is asking.
func (s *Service) crossOrigin(handle func(*gin.Context) error) func(*gin.Context) error {
	return func(c *gin.Context) error {
		c.Header("Vary", "Origin")
		origins, err := s.origins.Get(c.Request.Context())
		if err != nil {
			return err
		}
		for _, origin := range origins {
			if origin == c.GetHeader("Origin") {
				c.Header(allowOrigin, origin)
				c.Header("Access-Control-Expose-Headers", "Retry-After, X-Request-Id")
			}
		}
		return handle(c)
	}
}

// showOnlyTo keeps an app's tokens from the pages of every other.
func (s *Service) showOnlyTo(c *gin.Context, appID string) {
	if origins, _ := s.origins.Get(c.Request.Context()); origins[appID] != c.GetHeader("Origin") {
		c.Writer.Header().Del(allowOrigin)
	}
}

func preflight(c *gin.Context) error {
	if c.Writer.Header().Get(allowOrigin) != "" {
		c.Header("Access-Control-Allow-Methods", http.MethodPost)
		c.Header("Access-Control-Allow-Headers", "Content-Type")
		c.Header("Access-Control-Max-Age", "600")
	}
	c.Status(http.StatusNoContent)
	return nil
}
