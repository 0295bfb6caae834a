package federation

import (
	"context"
	"strconv"
	"time"

	"realmgate/internal/problem"
	"realmgate/internal/secret"
	"realmgate/internal/text"
	"realmgate/realms/federation/upstream"
	"realmgate/realms/login"
	"realmgate/tenancy"
)

const (
	tripLifetime = 15 * time.Minute
	// maxTrips is how many tabs of one browser can be at a provider at once.
	maxTrips = 4
)

var errUnknownTrip = problem.Invalid("Provider.UnknownState", "This sign-in was not started in this browser, is already finished, or took too long. Start again.")

// trip is a browser's visit to a provider.
type trip struct {
	upstream.Request
	ProviderID string
	// Intent has no hint, which is of no use on the way back.
	Intent login.Intent
	// LinkSession is the session that asked to link the identity, if this is no sign-in.
	LinkSession string `json:",omitempty"`
}

func tripCookie(slot int) sealedCookie[trip] {
	return sealedCookie[trip]{"realmgate_upstream_" + strconv.Itoa(slot), tripLifetime}
}

// depart returns the provider's page, and binds the trip there to this browser.
func (s *Service) depart(ctx context.Context, p *record, intent login.Intent, linkSession string) (string, error) {
	registration, err := p.registration(ctx)
	if err != nil {
		return "", err
	}
	t := trip{Request: upstream.NewRequest(p.redirectURI(ctx), intent.Fresh, tenancy.Now(ctx)), ProviderID: p.ID, Intent: intent, LinkSession: linkSession}
	t.Intent.Hint = ""
	address, err := s.Upstream.AuthorizeURL(ctx, registration, t.Request, p.Scopes, text.Clip(text.Clean(intent.Hint), maxValueLength))
	if err != nil {
		return "", observe(ctx, p, err)
	}
	// An empty slot has the zero time, so it is taken before the oldest trip's.
	slot, oldest := 0, t.Started.Add(time.Hour)
	for i := range maxTrips {
		if other, _ := tripCookie(i).get(ctx); other.Started.Before(oldest) {
			slot, oldest = i, other.Started
		}
	}
	return address, tripCookie(slot).set(ctx, t)
}

// arrive takes the trip that this browser began with this provider and state.
func arrive(ctx context.Context, p *record, state string) (trip, error) {
	for i := range maxTrips {
		if t, ok := tripCookie(i).get(ctx); ok && t.ProviderID == p.ID && secret.Equal(t.State, state) {
			tripCookie(i).clear(ctx)
			return t, nil
		}
	}
	return trip{}, errUnknownTrip
}

// observe adds the outcome of a sign-in's contact to the provider's health, and
// returns it. Health is only shown, so a failure to note it changes nothing.
func observe(ctx context.Context, p *record, outcome error) error {
	_ = noteContact(ctx, p, SignInContact, outcome)
	return outcome
}
