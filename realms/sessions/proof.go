package sessions

import (
	"context"
	"slices"
	"time"

	"realmgate/realms/admission"
	"realmgate/tenancy"
)

// The values of the acr claim.
const (
	SingleFactor = admission.SingleFactor
	MultiFactor  = admission.MultiFactor
)

// Strengthened returns the proof after a second factor, with these amr values, was passed.
func (p Proof) Strengthened(methods ...string) Proof {
	p.Methods, p.Level = slices.Clone(p.Methods), MultiFactor
	for _, method := range slices.Concat(methods, []string{"mfa"}) {
		if !slices.Contains(p.Methods, method) {
			p.Methods = append(p.Methods, method)
		}
	}
	return p
}

// Restate changes how and when a session counts as signed in.
func (s *Service) Restate(ctx context.Context, id string, proof Proof, authTime time.Time) error {
	return tenancy.DB(ctx).Model(&Session{}).Where("id = ?", id).Select("methods", "level", "auth_time").
		Updates(&Session{Proof: proof, AuthTime: authTime}).Error
}
