package clients

import (
	"context"
	"slices"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/realms/admission"
)

// callersCeiling is the most that a secret or key may ever open if the caller sets it.
func callersCeiling(ctx context.Context) rbac.Ceiling { return admission.CeilingOf(ctx, "") }

// AdminAccess returns what the client may do on the admin API: what its roles give,
// less any permission that an admin who could know its credential lacked.
func (c *Client) AdminAccess(policy *rbac.Policy) rbac.Access {
	access := accessOf(policy, c.AdminRoles)
	if !c.ceiling.Covers(access.Permissions()) {
		return access.Narrow(c.ceiling)
	}
	return access
}

// checkCeiling refuses a new role that AdminAccess would not let the client use in full.
func (s *Service) checkCeiling(ctx context.Context, before *Config, r *row) error {
	added := slices.DeleteFunc(slices.Clone(r.Config.AdminRoles), func(name string) bool { return slices.Contains(before.AdminRoles, name) })
	if r.Ceiling == nil || len(added) == 0 {
		return nil
	}
	policy, err := s.roles.Policy(ctx)
	if err != nil || r.Ceiling.Covers(accessOf(policy, added).Permissions()) {
		return err
	}
	return problem.Conflict("Client.CredentialOutgrown",
		"An admin with fewer rights than these roles give could know this client's credential. "+
			"Generate a new secret without an overlap first. If the client has keys, register a new one.").On("AdminRoles")
}
