package oauth

import (
	"context"
	"net/http"

	"github.com/gin-gonic/gin"

	"realmgate/oauth/clients"
	"realmgate/oauth/grants"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// revoke is RFC 7009. A refresh token takes its whole grant with it. Another
// client's token is left alone, with the same answer as for an unknown one.
func (p *Provider) revoke(c *gin.Context) error {
	client, form, err := p.AuthenticateClient(c)
	if err != nil {
		return err
	}
	ctx := c.Request.Context()
	token, refresh, err := findToken(ctx, p.Access.Find, client, form.Get("token"))
	switch {
	case err != nil:
	case token != nil && token.ClientID == client.ClientID:
		err = recordRevocation(ctx, client, audit.Target{Type: "access_token", ID: token.ID}, func(ctx context.Context) error {
			return p.Access.Revoke(ctx, token)
		})
	case refresh != nil:
		err = recordRevocation(ctx, client, audit.Target{Type: "grant", ID: refresh.Grant.ID}, func(ctx context.Context) error {
			return grants.RevokeAll(ctx, grants.Match{ID: refresh.Grant.ID})
		})
	}
	if err == nil {
		c.Status(http.StatusOK)
	}
	return err
}

func recordRevocation(ctx context.Context, client *clients.Client, target audit.Target, revoke func(context.Context) error) error {
	ctx = audit.WithActor(ctx, audit.Actor{Type: audit.Client, Subject: client.ClientID, Name: client.Name})
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := revoke(ctx); err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: "token.revoke", Target: target})
	})
}
