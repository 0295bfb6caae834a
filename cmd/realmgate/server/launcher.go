package server

import (
	"context"

	"realmgate/oauth/apps"
	"realmgate/oauth/grants"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/users"
)

func (s *Server) wireLauncher() {
	s.Apps = apps.New(apps.Config{
		Store: s.Store, Users: s.Users, Roles: s.RBAC, Access: s.Access, Settings: s.Settings, Limits: s.Limits, Resolver: s.Resolver,
		APITokens: s.APITokens, Upstream: launcherUpstream{s},
	})
	s.Apps.Mount(s.Router)
	s.Users.AddExport("SubmittedApps", func(ctx context.Context, user *users.User) (any, error) { return apps.SubmittedBy(ctx, user.ID) })
}

// launcherUpstream holds an ID token to the rules of a browser's sign-in, so that
// trading one in is no way around a second factor.
type launcherUpstream struct{ s *Server }

func (u launcherUpstream) SignIn(ctx context.Context, idToken string) (string, grants.Terms, error) {
	vouched, err := u.s.Federation.UserForIDToken(ctx, idToken)
	if err != nil {
		return "", grants.Terms{}, err
	}
	proof := vouched.Proof
	return vouched.User.ID, grants.Terms{
		AuthTime: vouched.AuthTime, AMR: proof.Methods, ACR: proof.Level, ProviderID: proof.ProviderID, Ceiling: proof.Ceiling,
	}, nil
}

// Stands looks for the link, which can go while an ID token is being traded in.
func (u launcherUpstream) Stands(ctx context.Context, p *rbac.Principal) (bool, error) {
	if p.ProviderID == "" {
		return true, nil
	}
	err := u.s.Admission.Allows(ctx, p.UserID, admission.Way{Method: admission.Provider, ProviderID: p.ProviderID})
	if admission.Refused(err) {
		return false, nil
	}
	return err == nil, err
}

func (u launcherUpstream) Providers(ctx context.Context) ([]apps.Provider, error) {
	public, err := u.s.Federation.Public(ctx)
	providers := make([]apps.Provider, len(public))
	for i, p := range public {
		providers[i] = apps.Provider(p)
	}
	return providers, err
}
