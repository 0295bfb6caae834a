package settings

import (
	"cmp"
	"context"
	"time"

	"realmgate/templates"
	"realmgate/tenancy"
)

// Seconds is a lifetime as the API gives it.
type Seconds int

// Duration converts the lifetime.
func (s Seconds) Duration() time.Duration { return time.Duration(s) * time.Second }

const day Seconds = 24 * 60 * 60

// MaxSessionLifetime is the longest that any realm may keep a session.
const MaxSessionLifetime = 7 * day

// General is the realm's look and lifetimes.
type General struct {
	// DisplayName replaces the name that the operator gave the realm.
	DisplayName string
	Color       string

	SessionLifetimeSeconds      Seconds
	AccessTokenLifetimeSeconds  Seconds
	RefreshTokenIdleSeconds     Seconds
	RefreshTokenLifetimeSeconds Seconds
}

// Service holds the sections that every feature reads.
type Service struct {
	General *Section[General]
}

// NewService returns a Service.
func NewService() *Service {
	return &Service{General: NewSection("general", func() General {
		return General{
			SessionLifetimeSeconds: MaxSessionLifetime, AccessTokenLifetimeSeconds: 900,
			RefreshTokenIdleSeconds: 30 * day, RefreshTokenLifetimeSeconds: 90 * day,
		}
	})}
}

// Brand returns how the current realm presents itself on pages and in mails.
func (s *Service) Brand(ctx context.Context) (templates.Brand, error) {
	general, err := s.General.Get(ctx)
	if err != nil {
		return templates.Brand{}, err
	}
	return templates.Brand{Name: cmp.Or(general.DisplayName, tenancy.Current(ctx).DisplayName), Color: general.Color}, nil
}
