package mfa

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/url"
	"slices"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/webauthn"

	"realmgate/internal/problem"
	"realmgate/internal/secret"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

// Why a passkey can't be asked for.
var (
	ErrNoDomain  = problem.Conflict("Mfa.PasskeyNeedsDomain", "Passkeys need a host name. Open this realm by its domain, not by an IP address.")
	ErrNoPasskey = problem.Conflict("Mfa.NoPasskey", "This account has no passkey for this host. A passkey works only on the host where it was added.")
)

// Challenge is the first half of adding or using a passkey.
type Challenge struct {
	Ceremony string
	Options  json.RawMessage `doc:"The publicKey options for navigator.credentials, with binary values in base64url."`
}

// holder is a user with their passkeys for the request's host.
type holder struct {
	*users.User
	rows []*factorRow
}

func (h holder) WebAuthnID() []byte          { return []byte(h.ID) }
func (h holder) WebAuthnName() string        { return h.UserName }
func (h holder) WebAuthnDisplayName() string { return cmp.Or(h.FullName(), h.UserName) }

func (h holder) WebAuthnCredentials() []webauthn.Credential {
	credentials := make([]webauthn.Credential, len(h.rows))
	for i, row := range h.rows {
		credentials[i] = *row.Credential
	}
	return credentials
}

// party returns the relying party for the request's host, and the user as it knows
// them. The party is the host itself and never a parent domain, which other realms share.
func (s *Service) party(ctx context.Context, user *users.User) (*webauthn.WebAuthn, holder, error) {
	h := holder{User: user}
	brand, err := s.Settings.Brand(ctx)
	if err != nil {
		return nil, h, err
	}
	origin, err := url.Parse(tenancy.Issuer(ctx))
	if err != nil {
		return nil, h, err
	}
	party, err := webauthn.New(&webauthn.Config{RPID: origin.Hostname(), RPDisplayName: cmp.Or(brand.Name, origin.Hostname()), RPOrigins: []string{origin.String()}})
	if err != nil {
		return nil, h, ErrNoDomain
	}
	if user.ID != "" {
		h.rows, err = load(ctx, user.ID, Passkey)
		h.rows = slices.DeleteFunc(h.rows, func(row *factorRow) bool { return row.Domain != origin.Hostname() })
	}
	return party, h, err
}

// BeginPasskey starts adding a passkey.
func (s *Service) BeginPasskey(ctx context.Context, user *users.User) (Challenge, error) {
	party, h, err := s.party(ctx, user)
	if err != nil {
		return Challenge{}, err
	}
	options, session, err := party.BeginRegistration(h,
		webauthn.WithExclusions(webauthn.Credentials(h.WebAuthnCredentials()).CredentialDescriptors()),
		webauthn.WithAuthenticatorSelection(protocol.AuthenticatorSelection{
			ResidentKey: protocol.ResidentKeyRequirementPreferred, UserVerification: protocol.VerificationPreferred,
		}))
	if err != nil {
		return Challenge{}, err
	}
	return challenge(ctx, ceremony{Purpose: addPasskey, UserID: user.ID, Session: session}, options.Response)
}

// AskPasskey challenges a user's passkeys as a second factor.
func (s *Service) AskPasskey(ctx context.Context, user *users.User) (Challenge, error) {
	party, h, err := s.party(ctx, user)
	if err != nil {
		return Challenge{}, err
	}
	if len(h.rows) == 0 {
		return Challenge{}, ErrNoPasskey
	}
	options, session, err := party.BeginLogin(h, webauthn.WithUserVerification(protocol.VerificationPreferred))
	if err != nil {
		return Challenge{}, err
	}
	return challenge(ctx, ceremony{Purpose: usePasskey, UserID: user.ID, Session: session}, options.Response)
}

// AskAnyPasskey challenges whoever is there, for a sign-in without a password.
// The device must verify them by a PIN or the like, which is the second factor.
func (s *Service) AskAnyPasskey(ctx context.Context) (Challenge, error) {
	party, _, err := s.party(ctx, &users.User{})
	if err != nil {
		return Challenge{}, err
	}
	options, session, err := party.BeginDiscoverableLogin(webauthn.WithUserVerification(protocol.VerificationRequired))
	if err != nil {
		return Challenge{}, err
	}
	return challenge(ctx, ceremony{Purpose: usePasskey, Session: session}, options.Response)
}

func challenge[T any](ctx context.Context, c ceremony, options T) (out Challenge, err error) {
	if out.Options, err = json.Marshal(options); err != nil {
		return out, err
	}
	out.Ceremony, err = c.seal(ctx)
	return out, err
}

func (s *Service) confirmPasskey(ctx context.Context, user *users.User, c ceremony, response json.RawMessage) (*factorRow, error) {
	party, h, err := s.party(ctx, user)
	if err != nil {
		return nil, err
	}
	var credential *webauthn.Credential
	parsed, err := protocol.ParseCredentialCreationResponseBytes(response)
	if err == nil {
		credential, err = party.CreateCredential(h, *c.Session, parsed)
	}
	if err != nil || c.Session.RelyingPartyID != party.Config.RPID {
		return nil, problem.Invalid(ErrWrongPasskey.Code, "The browser's answer is not a passkey for this page. Try again.")
	}
	credential.Attestation = webauthn.CredentialAttestation{} // never consulted, and as large as the client likes
	return &factorRow{
		Factor:        Factor{Kind: Passkey, Name: "Passkey", Domain: party.Config.RPID},
		CredentialKey: new(secret.Hash(string(credential.ID))), Credential: credential,
	}, nil
}

// Identify checks the answer to AskAnyPasskey, and returns whose passkey it is.
func (s *Service) Identify(ctx context.Context, token string, response json.RawMessage) (*users.User, Passed, error) {
	c, err := openCeremony(ctx, token, "", usePasskey)
	if err != nil {
		return nil, Passed{}, err
	}
	parsed, err := protocol.ParseCredentialRequestResponseBytes(response)
	if err != nil {
		return nil, Passed{}, ErrWrongPasskey
	}
	var owners []string
	err = tenancy.DB(ctx).Model(&factorRow{}).Where("credential_key = ?", secret.Hash(string(parsed.RawID))).Pluck("user_id", &owners).Error
	if err != nil || len(owners) == 0 {
		return nil, Passed{}, cmp.Or[error](err, ErrWrongPasskey)
	}
	user, err := s.Users.Get(ctx, owners[0])
	if errors.Is(err, users.ErrNotFound) {
		return nil, Passed{}, ErrWrongPasskey
	}
	if err != nil {
		return nil, Passed{}, err
	}
	c.Session.UserID = []byte(user.ID)
	passed, err := s.validate(ctx, user, c, parsed)
	return user, passed, err
}

func (s *Service) checkPasskey(ctx context.Context, user *users.User, a Answer) (Passed, error) {
	c, err := openCeremony(ctx, a.Ceremony, user.ID, usePasskey)
	if err != nil {
		return Passed{}, err
	}
	parsed, err := protocol.ParseCredentialRequestResponseBytes(a.Credential)
	if err != nil {
		return Passed{}, ErrWrongPasskey
	}
	return s.validate(ctx, user, c, parsed)
}

// validate also refuses a signature counter that did not advance: it means that
// the passkey was copied. Passkeys that are meant to be copied always send 0.
func (s *Service) validate(ctx context.Context, user *users.User, c ceremony, parsed *protocol.ParsedCredentialAssertionData) (Passed, error) {
	party, h, err := s.party(ctx, user)
	if err != nil {
		return Passed{}, err
	}
	credential, err := party.ValidateLogin(h, *c.Session, parsed)
	if err != nil || credential.Authenticator.CloneWarning {
		return Passed{}, ErrWrongPasskey
	}
	key := secret.Hash(string(credential.ID))
	row := h.rows[slices.IndexFunc(h.rows, func(row *factorRow) bool { return *row.CredentialKey == key })]
	return Passed{Kind: Passkey, Method: row.method(), Ceiling: row.Ceiling, Spend: func(ctx context.Context) error {
		if err := c.spend(ctx); err != nil {
			return err
		}
		used := &factorRow{Origin: row.Origin, Counter: row.Counter + 1, Credential: credential}
		used.LastUsedAt = new(tenancy.Now(ctx))
		return once(factorsOf(ctx, user.ID).Where("id = ? AND counter = ?", row.ID, row.Counter).Updates(used), ErrWrongPasskey)
	}}, nil
}
