package oauth

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"

	"realmgate/oauth/access"
	"realmgate/oauth/clients"
	"realmgate/oauth/grants"
	"realmgate/realms/admission"
	"realmgate/tenancy"
)

// introspection is an answer of RFC 7662. An access token's claims are joined to it.
type introspection struct {
	Active    bool   `json:"active"`
	TokenType string `json:"token_type,omitempty"`
	UserName  string `json:"username,omitempty"`

	// For a refresh token.
	Issuer   string `json:"iss,omitempty"`
	Subject  string `json:"sub,omitempty"`
	ClientID string `json:"client_id,omitempty"`
	Scope    string `json:"scope,omitempty"`
	Expiry   int64  `json:"exp,omitempty"`
}

func (p *Provider) introspect(c *gin.Context) error {
	client, form, err := p.AuthenticateClient(c)
	if err != nil {
		return err
	}
	if client.IsPublic() {
		return invalidClient("Introspection needs a confidential client.")
	}
	ctx := c.Request.Context()
	token, refresh, err := findToken(ctx, p.Access.Inspect, client, form.Get("token"))
	if err != nil {
		return err
	}
	var answer introspection
	switch {
	case token != nil && mayIntrospect(ctx, client, token):
		answer = introspection{Active: true, TokenType: schemeOf(token.Confirmation.JKT)}
		if token.Person != nil {
			answer.UserName = token.Person.UserName
		}
		head, err := json.Marshal(answer)
		if err == nil {
			c.Data(http.StatusOK, jsonType, access.JoinObjects(head, token.Payload))
		}
		return err
	case refresh != nil && refresh.Check(ctx, client.Lifetimes()) == nil:
		if err := p.Login.Admission.Counts(ctx, refresh.Grant.Credential(refresh.Email)); admission.Refused(err) {
			break
		} else if err != nil {
			return err
		}
		answer = introspection{
			Active: true, TokenType: "refresh_token", Issuer: tenancy.Issuer(ctx), Subject: refresh.Grant.UserID, ClientID: client.ClientID,
			Scope: strings.Join(refresh.Grant.Terms.Scopes, " "), Expiry: refresh.ExpiresAt.Unix(),
		}
	}
	WriteJSON(c, http.StatusOK, answer)
	return nil
}

// mayIntrospect allows the token's own client, and a client of one of its
// audiences. Audiences that a client chose for itself don't count.
func mayIntrospect(ctx context.Context, client *clients.Client, token *access.Token) bool {
	return token.ClientID == client.ClientID || (!client.IsDynamic && slices.ContainsFunc(token.Audience, func(audience string) bool {
		return hasAudience(client, audience) && !clients.IsAdminAudience(ctx, audience)
	}))
}

// findToken returns anyone's access token that find gives, or one of the client's own
// refresh tokens, or neither. It needs no token_type_hint.
func findToken(
	ctx context.Context, find func(context.Context, string) (*access.Token, error), client *clients.Client, presented string,
) (*access.Token, *grants.Token, error) {
	if presented == "" {
		return nil, nil, invalidRequest("The token parameter is missing.")
	}
	token, err := find(ctx, presented)
	if !errors.Is(err, access.ErrInactive) {
		return token, nil, err
	}
	refresh, err := grants.Find(ctx, grants.Refresh, presented)
	if errors.Is(err, grants.ErrInvalid) || (err == nil && refresh.Grant.ClientID != client.ClientID) {
		return nil, nil, nil
	}
	return nil, refresh, err
}
