package federation

import (
	"cmp"
	"context"
	"net/http"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/federation/upstream"
	"realmgate/realms/internal/connlog"
	"realmgate/realms/users"
)

// Forget removes a person who is being erased from the log of every connection.
func Forget(ctx context.Context, person users.Erased) error {
	return connlog.Forget(ctx, person.Logins)
}

func (s *Service) readLog(ctx context.Context, q connlog.Query) (paging.List[connlog.ConnectionEvent], error) {
	p, err := s.find(ctx, q.ID)
	if err != nil {
		return paging.List[connlog.ConnectionEvent]{}, err
	}
	q.ID = p.ID
	return connlog.List(ctx, q)
}

// logAttempt adds a sign-in or a test to the provider's log, and returns its outcome. It leaves
// out what costs a visitor nothing to cause. The log is only shown, so a failure to write it changes nothing.
func logAttempt(ctx context.Context, p *record, who connector.Identity, outcome error) error {
	event := connlog.ConnectionEvent{Kind: connlog.SignIn, Summary: "Sign-in", Person: personOf(who)}
	if p.readsAllClaims {
		event.Kind, event.Summary = connlog.Test, "Test sign-in"
	}
	shown := outcome
	if outcome == nil && (who.Roles.Unknown || who.Groups.Unknown) {
		event.Summary, shown = event.Summary+", without all groups", connector.Fail(connector.GroupsUnknown, nil)
	}
	if shown != nil {
		failure := problem.From(shown)
		if failure.Status == http.StatusTooManyRequests || failure.Code == errUnknownState.Code {
			return outcome
		}
		event = event.Failing(failure, fixFor(failure.Code))
	}
	_ = connlog.Add(ctx, p.ID, event)
	return outcome
}

func personOf(who connector.Identity) string {
	return oneLine(cmp.Or(who.Email, who.UserName, who.Subject))
}

// fixFor tells an admin what to do about a failure.
func fixFor(code string) string {
	switch connector.Reason(code) {
	case upstream.Unreachable, upstream.TimedOut:
		return "Check that the provider is up, and that its firewall lets this service in."
	case upstream.AddressRefused:
		return "Use a public address, or ask the operator to allow that network."
	case upstream.BadMetadata, upstream.IssuerMismatch, upstream.WrongIssuer, upstream.BadKeys, upstream.UnknownKey, upstream.BadSignature:
		return "Copy the issuer from the provider again. For Entra with a signing key of its own, set the discovery query."
	case upstream.ClientRejected:
		return "The secret may have expired. Make a new one at the provider, and enter it here."
	case upstream.Denied:
		return "If they did not cancel, assign them to the application at the provider."
	case upstream.RequestRejected, upstream.CodeRejected, upstream.Unsupported, upstream.BadResponse, connector.BadAnswer:
		return "Compare the redirect URI, the scopes and the addresses here with the application at the provider."
	case upstream.WrongAudience, upstream.WrongParty:
		return "Compare the client ID here with the application at the provider."
	case upstream.Expired, upstream.NotYetValid, connector.SAMLExpired:
		return "Have them start again. If it repeats, set the provider's clock right."
	case upstream.SignInNotFresh:
		return "Let the provider ask for a new sign-in when it is told to."
	case connector.GroupsUnknown:
		return "Have the provider send only the groups that are mapped here."
	case connector.NoTLS:
		return "Enter the directory's certificate authority, and the host name that its certificate has."
	case connector.BindRejected:
		return "Check that the searching account is enabled, and enter its present password."
	case connector.BadSearch, connector.NoStableID, connector.AmbiguousName:
		return "Correct the base DNs, the filter and the attributes under Settings, or let the searching account read more."
	case connector.IncompleteRead:
		return "Let the searching account page through everything (in OpenLDAP: size.prtotal=unlimited) and read the groups, " +
			"or narrow the filter."
	case connector.WrongPassword, connector.PasswordExpired:
		return "Check in the directory that the account is enabled and not locked, and reset its password there."
	case connector.BadSAMLMetadata, connector.BadSAMLSignature, connector.CertificateExpiring:
		return "Load the provider's present metadata here, and ours there."
	case connector.WrongRecipient:
		return "Copy the entity ID and the ACS address from Settings to the provider, for the domain that people use."
	case connector.MalformedSAML:
		return "Have the provider post plain SAML 2.0, and encrypt keys with RSA-OAEP."
	case connector.Unsolicited:
		return "Turn on \"A sign-in may begin at the provider\", or link to this realm's sign-in page."
	case connector.NoSAMLSubject, upstream.BadSubject:
		return "Have the provider send an ID that never changes, or choose a subject attribute."
	}
	return accountFix(code)
}

func accountFix(code string) string {
	switch code {
	case errNotLinked.Code:
		return "Link them under Linked people, or turn on creating accounts or linking by email. An admin's account is never linked by email."
	case errDisabled.Code:
		return "Enable the user on their page, if they should have access."
	case "Provider.Enforced", "Provider.RequiredForAdmins":
		return "They have to use the other provider."
	case "User.NameTaken", "User.EmailTaken", "Identity.AlreadyLinked", "Identity.Taken":
		return "Rename, unlink or delete the account that is in the way."
	case "User.LastAdmin":
		return "Make another user an admin in this realm."
	case "Quota.Exceeded":
		return "Remove users who are no longer needed, or ask your provider for a higher quota."
	case errManyLeavers.Code:
		return "If they have really left, confirm it on the Sync tab. Otherwise correct the filter or the directory."
	}
	return "Have it tried again. If it goes on failing, give the operator the request ID."
}
