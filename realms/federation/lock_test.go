package federation_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/internal/dbpool"
	"realmgate/rbac"
	"realmgate/realms/imports"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

// Each sign-in here happens inside the open transaction, so one that waits for it fails.
func TestSignInsDoNotWaitForAnImport(t *testing.T) {
	each(t, nil, func(t *testing.T, f *fixture) {
		if tenancy.Dialect(f.Context()) == dbpool.SQLite {
			t.Skip("SQLite has one writer at a time")
		}
		auditor := fields{"roles": "auditor"}
		_, me := f.signIn(auditor)
		_, listed := f.signIn(fields{"sub": "listed"})

		require.NoError(t, tenancy.Tx(f.Context(), func(ctx context.Context) error {
			require.NoError(t, tenancy.Lock(ctx))
			_, again := f.signIn(auditor)
			assert.Equal(t, me.String("Id"), again.String("Id"))
			return nil
		}))

		_, err := imports.Run(f.Context(), "user.import", imports.Input{DryRun: true}, func(ctx context.Context, _ *imports.Report) error {
			_, err := f.RBAC.CreateGroup(ctx, rbac.GroupSpec{Name: "Previewed"})
			require.NoError(t, err)
			return f.Users.InBulk(ctx, func(ctx context.Context, bulk *users.Bulk) error {
				require.NoError(t, bulk.Load(ctx, []string{listed.String("Id")}, nil))
				_, err := bulk.Update(ctx, bulk.ByID(listed.String("Id")), users.Patch{Firstname: new("Other"), IsActive: new(false)}, "")
				require.NoError(t, err)
				require.NoError(t, bulk.Create(ctx, &users.User{Profile: users.Profile{UserName: "new"}},
					rbac.Membership{Groups: []string{"Previewed"}}))
				require.NoError(t, bulk.Flush(ctx))

				f.signIn(fields{"sub": "listed"})
				f.signIn(fields{"sub": "first-time", "roles": "auditor"})
				f.signIn(fields{"roles": "operator"})
				return nil
			})
		})
		require.NoError(t, err)
		assert.Equal(t, "4", f.Admin.Get(usersAPI).String("TotalCount"))
	})
}
