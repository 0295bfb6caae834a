package login

import "context"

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
	Admit(ctx context.Context, userID, providerID string) error
	// AfterLogout returns where a browser whose session has just ended goes on its
	// way to next, which may be on another site.
	AfterLogout(ctx context.Context, providerID, next string) string
}

// noExternal is the External of a deployment without other sites.
type noExternal struct{}

func (noExternal) Offer(context.Context, Intent) (Offer, error)         { return Offer{}, nil }
func (noExternal) Route(context.Context, Intent) (string, error)        { return "", nil }
func (noExternal) Admit(context.Context, string, string) error          { return nil }
func (noExternal) AfterLogout(_ context.Context, _, next string) string { return next }
