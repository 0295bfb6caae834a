package login

import (
	"context"

	"realmgate/realms/users"
)

// Option is a link on the login page.
type Option struct{ Label, Href string }

// Offer is what External adds to the login page.
type Offer struct {
	Options []Option
	// ByEmail is set when some addresses lead to a provider without a password.
	// The page must then allow its form to end in a redirect to another site.
	ByEmail bool
}

// External is the ways to sign in that other sites provide.
type External interface {
	Offer(ctx context.Context, intent Intent) (Offer, error)
	// Route returns the path where the owner of intent.Hint signs in, or "" for
	// here. It depends on the address alone, never on whether an account has it.
	Route(ctx context.Context, intent Intent) (string, error)
	// Admit can refuse a session to a user who has proved who they are. providerID
	// is empty unless a provider vouched for them.
	//
	// Deprecated: Package admission decides.
	Admit(ctx context.Context, userID, providerID string) error
	// Owns reports whether an account is a provider's to let in. No passkey or mailed
	// link signs it in alone, since that would go on after the provider says no.
	//
	// Deprecated: Package admission decides.
	Owns(ctx context.Context, user *users.User) (bool, error)
	// AfterLogout returns where a browser whose session has just ended goes on its
	// way to next, which may be on another site.
	AfterLogout(ctx context.Context, providerID, next string) string
}
