package federation

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/pem"
	"fmt"
	"time"

	"realmgate/internal/problem"
	"realmgate/internal/samlkit"
	"realmgate/realms/federation/internal/saml"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

type keyStep string

const (
	stageKey    keyStep = "stage"
	activateKey keyStep = "activate"
	discardKey  keyStep = "discard"
)

type samlKeyChange struct {
	Step keyStep `required:"true" enum:"stage,activate,discard" doc:"stage publishes a next key, and activate signs with it."`
}

// samlKeys are the realm's own, as one provider's service provider.
type samlKeys struct {
	Current samlCertificate
	Next    *samlCertificate `doc:"It is in our metadata and decrypts, but doesn't sign yet."`
}

type samlCertificate struct {
	Certificate string `doc:"PEM."`
	Fingerprint string `doc:"SHA-256."`
	ExpiresAt   time.Time
}

func certificateOf(key string) (samlCertificate, error) {
	_, certificate, err := samlkit.ParseKey(key)
	if err != nil {
		return samlCertificate{}, err
	}
	return samlCertificate{
		string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.Raw})),
		fmt.Sprintf("%X", sha256.Sum256(certificate.Raw)), certificate.NotAfter.UTC(),
	}, nil
}

func (p *record) ownKeys(ctx context.Context) (current, next string, err error) {
	if p.Kind != KindSAML {
		return "", "", problem.Invalid("Provider.WrongKind", "Only a SAML provider has a key of this realm's.")
	}
	stored, err := p.secret(ctx)
	current, next = saml.SplitKeys(stored)
	return current, next, err
}

func (p *record) samlKeys(ctx context.Context) (keys samlKeys, err error) {
	current, next, err := p.ownKeys(ctx)
	if err != nil {
		return keys, err
	}
	if keys.Current, err = certificateOf(current); err != nil || next == "" {
		return keys, err
	}
	staged, err := certificateOf(next)
	keys.Next = &staged
	return keys, err
}

func (p *record) keysAfter(ctx context.Context, step keyStep) (string, error) {
	current, next, err := p.ownKeys(ctx)
	switch {
	case err != nil:
		return "", err
	case step == stageKey && next != "":
		return "", problem.Conflict("Provider.KeyStaged", "There already is a next key. Switch to it, or discard it.")
	case step == stageKey:
		next, err = samlkit.NewKey("Realmgate", tenancy.Now(ctx))
		return current + next, err
	case next == "":
		return "", problem.Conflict("Provider.NoKeyStaged", "There is no next key. Make one first, and give it to the provider.")
	case step == activateKey:
		return next, nil
	case step == discardKey:
		return current, nil
	}
	return "", invalid("Step", "The step must be stage, activate or discard.")
}

// rotateKey takes two steps, so that the provider can learn the next key while the present one still works.
func (s *Service) rotateKey(ctx context.Context, ref string, in samlKeyChange) (samlKeys, error) {
	before, err := s.find(ctx, ref)
	if err := cmp.Or(mayManage(ctx), err); err != nil {
		return samlKeys{}, err
	}
	p := *before
	stored, err := p.keysAfter(ctx, in.Step)
	if err != nil {
		return samlKeys{}, err
	}
	if err := p.setSecret(ctx, stored); err != nil {
		return samlKeys{}, err
	}
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := cmp.Or(lockUnchanged(ctx, before), s.checkAuthority(ctx, before, &p)); err != nil {
			return err
		}
		p.stampAfter(ctx, before)
		if err := write(ctx, &p, false); err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: "provider.rotate_key", Target: p.target(), Changes: audit.Diff(nil, &in)})
	})
	if err != nil {
		return samlKeys{}, err
	}
	return p.samlKeys(ctx)
}
