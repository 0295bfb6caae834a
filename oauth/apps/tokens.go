package apps

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"time"

	"realmgate/internal/problem"
	"realmgate/oauth/access"
	"realmgate/oauth/grants"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/admission"
	"realmgate/tenancy"
)

// accessLifetime is fixed, since the answer has no field to announce another.
const accessLifetime = 900 * time.Second

var errRefresh = problem.Unauthorized("Auth.InvalidRefreshToken", "The refresh token is expired, revoked or already used, or its user has lost access. Sign in again.")

// Tokens is the answer of every route that issues them.
type Tokens struct {
	AccessToken  string `json:"access_token" required:"true" doc:"An RS256 JWT that lasts 900 seconds."`
	RefreshToken string `json:"refresh_token" required:"true" doc:"It works once, at /auth/refresh."`
	TokenType    string `json:"token_type" required:"true" enum:"bearer"`
}

// source holds the claims that lead from a token for the API back to what it was traded for.
type source struct {
	APITokenID string `json:"api_token_id"`
	ProviderID string `json:"provider_id"`
}

func apiAudience(issuer string) string { return issuer + "/api" }

func (s *Service) lifetimes(ctx context.Context) (grants.Lifetimes, error) {
	general, err := s.Settings.General.Get(ctx)
	return grants.Lifetimes{
		Access: accessLifetime, Idle: general.RefreshTokenIdleSeconds.Duration(), Absolute: general.RefreshTokenLifetimeSeconds.Duration(),
	}, err
}

// mint signs an access token for what a grant's holder may do now. It fails with
// grants.ErrUnknown if that is nothing.
func (s *Service) mint(ctx context.Context, g *grants.Grant) (Tokens, *rbac.Principal, error) {
	holder, err := s.holder(ctx, g)
	if err != nil {
		return Tokens{}, nil, err
	}
	claims := &access.Claims{Subject: g.UserID, GrantID: g.ID, AMR: g.Terms.AMR, ACR: g.Terms.ACR}
	if !g.Terms.AuthTime.IsZero() {
		claims.AuthTime = g.Terms.AuthTime.Unix()
	}
	switch {
	case g.AppID != "":
		// The ID can't be chosen, so no app can pose as another audience.
		claims.Audience, claims.AppID, claims.Roles = []string{g.AppID}, g.AppID, rolesOf(g.AppID, holder.Access)
		if len(claims.Roles) == 0 {
			return Tokens{}, nil, grants.ErrUnknown
		}
	case g.APITokenID != "":
		claims.Audience, claims.Extra = []string{apiAudience(tenancy.Issuer(ctx))}, access.Extra{"api_token_id": g.APITokenID}
	case g.Terms.ProviderID != "":
		claims.Audience, claims.Extra = []string{apiAudience(tenancy.Issuer(ctx))}, access.Extra{"provider_id": g.Terms.ProviderID}
	default:
		return Tokens{}, nil, grants.ErrUnknown
	}
	token, err := s.Access.Mint(ctx, claims, accessLifetime, access.Format{})
	return Tokens{AccessToken: token, TokenType: "bearer"}, holder, err
}

// holder reads anew whom a grant acts for, and whether what it came from still stands.
func (s *Service) holder(ctx context.Context, g *grants.Grant) (*rbac.Principal, error) {
	if g.APITokenID != "" {
		_, p, err := s.APITokens.ByID(ctx, g.APITokenID)
		if err == nil && p == nil {
			err = grants.ErrUnknown
		}
		return p, err
	}
	person, err := access.FindPerson(ctx, g.UserID)
	if err != nil {
		return nil, err
	}
	if person == nil {
		return nil, grants.ErrUnknown
	}
	credential := g.Credential(person.Email)
	credential.Interactive = g.Terms.ProviderID != "" && g.SessionID == "" // it came of an ID token, in place of a session
	rights, err := s.Users.Admission().Check(ctx, credential)
	if admission.Refused(err) {
		return nil, grants.ErrUnknown
	}
	if err != nil {
		return nil, err
	}
	p := &rbac.Principal{
		Access: rights.Access, Credential: rbac.AdminJWT, CredentialID: g.ID, UserID: person.ID, UserName: person.UserName, Email: person.Email,
		FullName: strings.TrimSpace(person.Firstname + " " + person.Lastname), AMR: g.Terms.AMR, ACR: g.Terms.ACR, ProviderID: g.Terms.ProviderID,
		AuthTime: g.Terms.AuthTime, Ceiling: g.Terms.Ceiling, Limited: rights.Limited,
	}
	if stands, err := s.Upstream.Stands(ctx, p); !stands || err != nil {
		return nil, cmp.Or(err, grants.ErrUnknown)
	}
	return p, nil
}

// Refresh rotates a refresh token of this package. It also returns the ID of the
// app that the token is for, if that is known.
func (s *Service) Refresh(ctx context.Context, refreshToken string) (tokens Tokens, appID string, err error) {
	t, err := grants.Find(ctx, grants.Refresh, refreshToken)
	if err == nil {
		appID = t.Grant.AppID
		tokens, err = s.rotate(ctx, t)
	}
	if errors.Is(err, grants.ErrInvalid) {
		err = errRefresh
	}
	return tokens, appID, err
}

func (s *Service) rotate(ctx context.Context, t *grants.Token) (Tokens, error) {
	if t.Grant.ClientID != "" { // it would get past the client's authentication
		return Tokens{}, grants.ErrUnknown
	}
	life, err := s.lifetimes(ctx)
	if err != nil {
		return Tokens{}, err
	}
	if err := t.Check(ctx, life); errors.Is(err, grants.ErrReused) {
		return Tokens{}, t.RefuseReuse(ctx)
	} else if err != nil {
		return Tokens{}, err
	}
	tokens, _, err := s.mint(ctx, &t.Grant)
	if err == nil {
		tokens.RefreshToken, err = grants.Rotate(ctx, t, life)
	}
	return tokens, err
}

// authenticate accepts the tokens of /auth/token and /auth/exchange for the API.
// One that came from an API token acts as that token.
func (s *Service) authenticate(ctx context.Context, auth routes.Authorization) (*rbac.Principal, error) {
	if auth.Scheme != "bearer" || strings.Count(auth.Token, ".") != 2 {
		return nil, nil
	}
	t, err := s.Access.Find(ctx, auth.Token) // holder asks whether the sign-in counts, and says why not
	if errors.Is(err, access.ErrInactive) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	var from source
	if t.ClientID != "" || t.AppID != "" || !slices.Equal(t.Audience, []string{apiAudience(t.Issuer)}) ||
		json.Unmarshal(t.Payload, &from) != nil || from == (source{}) {
		return nil, nil
	}
	var p *rbac.Principal
	terms, err := grants.StoredTerms(ctx, t.GrantID)
	if err == nil {
		p, err = s.holder(ctx, &grants.Grant{ID: t.GrantID, UserID: t.Subject, APITokenID: from.APITokenID, Terms: terms})
	}
	if errors.Is(err, grants.ErrInvalid) {
		return nil, nil
	}
	return p, err
}
