package keycloak

import (
	"cmp"
	"context"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/oauth/clients"
	"realmgate/oauth/keycloak/export"
	"realmgate/rbac"
	"realmgate/realms/imports"
)

const (
	// maxClearPasswords bounds the slow hashing that one file can ask for.
	maxClearPasswords = 1000
	maxClearLength    = 256
	maxAttributeNames = 10_000
	maxGrantedRoles   = 100_000
)

var errTooManyRoles = problem.Invalid("Keycloak.TooLarge", "The users hold more than 100,000 different roles.")

// prepared is what is worked out before the transaction, since hashing is slow.
type prepared struct {
	// serviceAccounts and clientSecrets are by client ID.
	serviceAccounts map[string]*export.User
	clientSecrets   map[string]clients.ImportedSecret
	// hashes are those of the passwords that the export has in the clear, by user name.
	hashes map[string]string
	// granted are the roles that users hold. Keycloak creates any that a file does not define.
	granted map[roleRef]bool
	// attributeNames are those that some user has, up to maxAttributeNames.
	attributeNames map[string]bool
}

func (r *run) prepare(ctx context.Context) error {
	r.prepared = prepared{
		map[string]*export.User{}, map[string]clients.ImportedSecret{}, map[string]string{}, map[roleRef]bool{}, map[string]bool{},
	}
	if r.source.UserCount > imports.MaxUsers {
		return imports.ErrTooManyUsers
	}
	known := map[string]bool{}
	for i := range r.realm.Clients {
		client := &r.realm.Clients[i]
		known[client.ClientID] = true
		if err := r.hashSecret(ctx, client); err != nil {
			return err
		}
	}
	return r.source.Users(func(u *export.User) (err error) {
		for _, ref := range refsOf(u.Grants) {
			if r.granted[ref] = true; len(r.granted) > maxGrantedRoles {
				return errTooManyRoles
			}
		}
		for name := range u.Attributes {
			if len(r.attributeNames) < maxAttributeNames {
				r.attributeNames[name] = true
			}
		}
		if u.ServiceAccountClientID != "" && known[u.ServiceAccountClientID] {
			u.Credentials, r.serviceAccounts[u.ServiceAccountClientID] = nil, u
		}
		if c := passwordOf(u); hashable(c) && r.hashes[u.Username] == "" && len(r.hashes) < maxClearPasswords {
			r.hashes[u.Username], err = r.Hasher.Hash(ctx, c.Value)
		}
		return cmp.Or(err, ctx.Err())
	})
}

func (r *run) hashSecret(ctx context.Context, client *export.Client) error {
	secret := keptSecret(client)
	if secret == "" || isKeycloaksOwn(r.realm, client.ClientID) || !speaksOIDC(client.Protocol) || !text.Storable(client.ClientID) {
		return nil
	}
	if _, err := r.Clients.Get(ctx, client.ClientID); err == nil || !imports.Fixable(err) {
		return err
	}
	if err := rbac.Require(ctx, rbac.ClientWrite); err != nil {
		return err
	}
	hashed, err := r.Clients.HashSecret(ctx, secret)
	r.clientSecrets[client.ClientID] = hashed
	return err
}

func passwordOf(u *export.User) *export.Credential {
	for i, c := range u.Credentials {
		if c.Type == "password" {
			return &u.Credentials[i]
		}
	}
	return nil
}

func inTheClear(c *export.Credential) bool {
	return c.Value != "" && c.SecretData == "" && c.HashedSaltedValue == ""
}

func hashable(c *export.Credential) bool {
	return c != nil && inTheClear(c) && !export.Masked(c.Value) && len(c.Value) <= maxClearLength
}
