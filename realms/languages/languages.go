// Package languages decides which language a page or a mail is in, and has the
// pages on which admins choose the realm's languages and reword its texts.
//
// The texts are in templates/locales, and what a realm chose is among its settings.
package languages

import (
	"context"
	"errors"
	"slices"
	"strings"

	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/realms/outbox"
	"realmgate/realms/settings"
	"realmgate/realms/users"
	"realmgate/templates"
	"realmgate/templates/locales"
)

// Config is what a Service needs.
type Config struct {
	Settings *settings.Service
	Users    *users.Service
	Outbox   *outbox.Service
	Renderer *templates.Renderer
}

// Service is the routes.Speech and the outbox.Speech of the product.
type Service struct{ config Config }

// NewService returns a Service.
func NewService(config Config) *Service { return &Service{config} }

// Offer returns the current realm's languages and wording.
func (s *Service) Offer(ctx context.Context) (locales.Offer, error) {
	return s.config.Settings.Offer(ctx)
}

// PageWords follows the account's choice, then the request, then the realm's default.
func (s *Service) PageWords(ctx context.Context) (locales.Words, error) {
	offer, err := s.Offer(ctx)
	if err != nil {
		return locales.Words{}, err
	}
	if len(offer.Locales) < 2 {
		return offer.Words(), nil
	}
	wanted := web.From(ctx).Languages()
	if p := rbac.From(ctx); p != nil && p.UserID != "" {
		user, err := s.find(ctx, p.UserID, "")
		if err != nil {
			return offer.Words(wanted...), err
		}
		wanted = slices.Insert(wanted, 0, user.Language())
	}
	return offer.Words(wanted...), nil
}

// MailWords follows the recipient's choice, then the request if it is their own, then the realm's default.
func (s *Service) MailWords(ctx context.Context, userID, address string) (locales.Words, error) {
	offer, err := s.Offer(ctx)
	if err != nil || len(offer.Locales) < 2 {
		return offer.Words(), err
	}
	recipient, err := s.find(ctx, userID, address)
	if err != nil {
		return offer.Words(), err
	}
	wanted := []string{recipient.Language()}
	if askedFor(ctx, recipient) {
		wanted = append(wanted, web.From(ctx).Languages()...)
	}
	return offer.Words(wanted...), nil
}

// askedFor reports whether the request can be taken for the recipient's: nobody else is
// signed in, and no admin made it. An operator who enters a realm has no principal in it.
func askedFor(ctx context.Context, recipient *users.User) bool {
	if templates.IsAdminPath(strings.TrimPrefix(web.From(ctx).Path(), "/api")) {
		return false
	}
	p := rbac.From(ctx)
	return p == nil || (p.UserID != "" && p.UserID == recipient.ID)
}

// find returns an empty user where there is none.
func (s *Service) find(ctx context.Context, id, address string) (user *users.User, err error) {
	if id != "" {
		user, err = s.config.Users.Get(ctx, id)
	} else {
		user, err = s.config.Users.ByEmail(ctx, address)
	}
	if errors.Is(err, users.ErrNotFound) {
		return &users.User{}, nil
	}
	return user, err
}
