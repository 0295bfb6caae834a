package imports_test

import (
	"context"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/textfile"
	"realmgate/rbac"
	"realmgate/realms/imports"
	"realmgate/realms/users"
)

func TestPeopleSignInDuringALongPreview(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		content := strings.NewReader(strings.Repeat("x", 1<<20))
		in := imports.Input{DryRun: true, Files: []*textfile.File{textfile.New("long", content, content.Size())}}
		_, err := imports.Run(r.Context(), "user.import", in, func(ctx context.Context, _ *imports.Report) error {
			_, err := r.Users.ByLogin(ctx, "admin")
			require.NoError(t, err, "the preview sees the realm")
			require.NoError(t, r.Users.InBulk(ctx, func(ctx context.Context, bulk *users.Bulk) error {
				require.NoError(t, bulk.Load(ctx, nil, nil))
				require.NoError(t, bulk.Create(ctx, &users.User{Profile: users.Profile{UserName: "previewed"}}, rbac.Membership{}))
				return bulk.Flush(ctx)
			}))
			r.Anonymous().SignIn("admin", servertest.Password)
			return nil
		})
		require.NoError(t, err)
		require.Equal(t, "0", r.Admin.Get("/api/admin/users?q=previewed").String("TotalCount"))
	})
}
