package apps

import (
	"context"

	"realmgate/oauth/access"
	"realmgate/rbac"
	"realmgate/realms/apitokens"
	"realmgate/realms/limits"
	"realmgate/realms/settings"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

// Config is what a Service needs.
type Config struct {
	Store     *tenancy.Store
	Users     *users.Service
	Roles     *rbac.Service
	Access    *access.Service
	Settings  *settings.Service
	Limits    *limits.Service
	Resolver  Resolver
	APITokens *apitokens.Service
	Upstream  Upstream
}

// Service runs the current realm's launcher.
type Service struct {
	Config
	// Elsewhere, if set, finds the caller's other apps.
	Elsewhere interface {
		Tiles(ctx context.Context, search string) ([]Tile, error)
	}
	// origins holds the origin of each live app, by the app's ID. Provisioning,
	// which every change to a live app includes, invalidates it.
	origins *tenancy.Slot[map[string]string]
}

// New returns a Service.
func New(config Config) *Service {
	return &Service{Config: config, origins: tenancy.NewSlot(loadOrigins)}
}

func loadOrigins(ctx context.Context) (map[string]string, error) {
	var rows []row
	err := tenancy.DB(ctx).Select("id", "spec").Where("status IN ?", []Status{Approved, PendingUpdate}).Find(&rows).Error
	origins := make(map[string]string, len(rows))
	for _, r := range rows {
		origins[r.ID] = originOf(r.Spec.URL)
	}
	return origins, err
}
