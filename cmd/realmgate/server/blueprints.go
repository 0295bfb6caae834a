package server

import (
	"context"
	"net/url"
	"slices"
	"strings"

	"realmgate/oauth/clients"
	"realmgate/realms/fleet"
	"realmgate/tenancy"
)

func (s *Server) wireBlueprints() {
	locks := s.Manifests.Locks()
	tenancy.Subscribe(s.Store, locks.Check)
	s.Router.Managed = locks.OnPages(s.Router)

	s.Blueprints = fleet.NewBlueprints(s.Store, s.Realms, s.Manifests.Blueprints(), s.Audit)
	s.Blueprints.Attach()
	s.Blueprints.Mount(s.Router)
	s.Realms.UseBlueprints(s.Blueprints, s.isApp)
	s.Store.OnSweep(s.Blueprints.Sweep)
	s.loops = append(s.loops, s.Blueprints.Run)
}

// isApp reports whether a web address has the origin of a client's redirect URI.
func (s *Server) isApp(ctx context.Context, address string) (bool, error) {
	u, err := url.Parse(address)
	if err != nil || (u.Scheme != "http" && u.Scheme != "https") || u.User != nil || strings.Contains(address, `\`) {
		return false, nil //nolint:nilerr // it is then no app's
	}
	all, err := s.Clients.All(ctx)
	return slices.ContainsFunc(all, func(c clients.Client) bool {
		return slices.ContainsFunc(c.RedirectURIs, func(registered string) bool {
			r, err := url.Parse(registered)
			return err == nil && r.Scheme == u.Scheme && strings.EqualFold(r.Host, u.Host)
		})
	}), err
}
