package admission

import "slices"

// Event is a change that bears on credentials.
type Event string

// The events.
const (
	SignedOut           Event = "Sign out"
	SignedOutElsewhere  Event = "End other sessions"
	SignedOutEverywhere Event = "End a user's sessions"
	RealmRevoked        Event = "End the realm's sessions"
	PasswordChanged     Event = "Change the password"
	PasswordReset       Event = "Reset the password"
	EmailChanged        Event = "Change the email"
	FactorsReset        Event = "Reset second factors"
	Disabled            Event = "Disable"
	Deleted             Event = "Delete"
	Unlinked            Event = "Unlink"
	ProviderOff         Event = "Provider off"
	Promoted            Event = "Promotion"
	AdminRecovered      Event = "Recover as admin"
	// linkMade is applied by Linked.
	linkMade Event = "Link"
)

// Kind is a kind of credential.
type Kind string

// The kinds.
const (
	PendingSignIns Kind = "Pending sign-in"
	Sessions       Kind = "Session"
	Grants         Kind = "Grant"
	OfflineGrants  Kind = "Offline grant"
	APITokens      Kind = "API token"
	MailedLinks    Kind = "Sign-in link"
	Invites        Kind = "Reset link"
	EmailChanges   Kind = "Email change"
	Factors        Kind = "Second factor"
	RecoveryCodes  Kind = "Recovery codes"
	Identities     Kind = "Provider link"
	// SupportAccess is what a user has granted the provider's staff, with their sessions.
	SupportAccess Kind = "Support access"
)

// effect is what an event does to the credentials of one kind.
type effect string

const (
	stays effect = "stays"
	ends  effect = "ends"
	// its ends those that came of the event's session or provider.
	its effect = "its"
	// others ends all but those of the event's session.
	others effect = "others"
	// lone ends recovery codes that back up no factor: whoever knew the password could
	// have made them. An account with a factor may need its codes next.
	lone effect = "lone"
	// capped leaves them, and keeps rights beyond their ceiling from them.
	capped effect = "capped"
)

// columns is also the order of ending. Grants follow the sessions that they are made in,
// so that none is made behind the change.
var columns = [...]Kind{
	PendingSignIns, Sessions, Grants, OfflineGrants, APITokens, MailedLinks, Invites, EmailChanges, Factors, RecoveryCodes, Identities,
	SupportAccess,
}

// table says what each event ends. docs/admin/admission.md shows it, and a test tries every cell.
var table = map[Event][len(columns)]effect{
	SignedOut:           {stays, its, its, stays, stays, stays, stays, stays, stays, stays, stays, stays},
	SignedOutElsewhere:  {stays, others, others, stays, stays, stays, stays, stays, stays, stays, stays, stays},
	SignedOutEverywhere: {ends, ends, ends, ends, stays, stays, stays, stays, stays, stays, stays, stays},
	RealmRevoked:        {ends, ends, ends, ends, stays, stays, stays, stays, stays, stays, stays, ends},
	PasswordChanged:     {ends, others, ends, ends, stays, ends, ends, ends, stays, lone, stays, stays},
	PasswordReset:       {ends, ends, ends, ends, ends, ends, ends, ends, stays, lone, stays, ends},
	EmailChanged:        {stays, stays, stays, stays, stays, ends, ends, ends, stays, lone, stays, stays},
	FactorsReset:        {ends, ends, ends, ends, stays, stays, stays, stays, ends, ends, stays, stays},
	Disabled:            {ends, ends, ends, ends, ends, ends, ends, ends, stays, lone, stays, ends},
	Deleted:             {ends, ends, ends, ends, ends, ends, ends, ends, ends, ends, ends, ends},
	linkMade:            {stays, stays, stays, stays, stays, stays, ends, stays, stays, stays, stays, stays},
	Unlinked:            {its, its, its, its, its, stays, stays, stays, stays, stays, its, its},
	ProviderOff:         {its, its, its, its, its, stays, stays, stays, stays, stays, stays, its},
	Promoted:            {capped, capped, capped, capped, capped, capped, capped, capped, capped, capped, capped, capped},
	AdminRecovered:      {ends, ends, ends, ends, ends, ends, ends, ends, ends, ends, ends, ends},
}

func effectOn(event Event, kind Kind) effect { return table[event][slices.Index(columns[:], kind)] }
