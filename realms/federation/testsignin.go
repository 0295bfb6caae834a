package federation

import (
	"context"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/login"
)

// TestResult is what a provider said in a test sign-in, and what would have come of it.
type TestResult struct {
	Subject, UserName, Firstname, Lastname, Email string

	EmailVerified bool     `doc:"Whether this realm believes the address."`
	RoleValues    []string `nullable:"false" doc:"What the role claim held."`
	GroupValues   []string `nullable:"false" doc:"What the group claim held."`
	ValuesUnknown bool     `doc:"The provider did not give a whole list."`
	StatesTime    bool     `doc:"The provider says when the person signed in, so it can confirm a step-up."`

	Match   Match  `enum:"linked,same-email,new,none"`
	Account string `doc:"The user name of the account that would be used or created."`
	// Disabled is set if that account could not sign in.
	Disabled bool
	Mapped   rbac.Membership `doc:"What the account would have from this provider."`
}

type testPage struct {
	Provider
	Result TestResult
}

// testing returns a copy that asks for both claims, so that an admin sees the values before mapping them.
func (p *record) testing() *record {
	tested := *p
	tested.readsAllClaims = true
	return &tested
}

// said returns the part of a result that is about the provider alone.
func (p *record) said(who connector.Identity) TestResult {
	return TestResult{
		Subject: who.Subject, UserName: oneLine(who.UserName), Firstname: oneLine(who.GivenName), Lastname: oneLine(who.FamilyName),
		Email: oneLine(who.Email), EmailVerified: p.emailOf(who).verified, StatesTime: !who.AuthTime.IsZero(),
		RoleValues: append([]string{}, who.Roles.List...), GroupValues: append([]string{}, who.Groups.List...),
		ValuesUnknown: who.Roles.Unknown || who.Groups.Unknown,
	}
}

// predict writes nothing.
func (s *Service) predict(ctx context.Context, p *record, who connector.Identity) (TestResult, error) {
	user, how, err := s.match(ctx, p, who)
	if err != nil {
		return TestResult{}, err
	}
	result := p.said(who)
	result.Match = how
	var userID string
	if user != nil {
		userID, result.Account, result.Disabled = user.ID, user.UserName, !user.Active
	}
	change, err := s.linksAfter(ctx, p, userID, p.attest(who))
	if err == nil {
		result.Mapped = change.policy.Names(change.after)
	}
	return result, err
}

// beginTest tries what the admin typed, or sends them to the provider, which may be off.
func (s *Service) beginTest(ctx context.Context, v *routes.Visit) error {
	p, err := s.find(ctx, v.Param("id"))
	if err != nil {
		return err
	}
	if p.takesPassword() {
		result, err := s.testPassword(ctx, p.ID, directoryCredentials{v.Field("UserName"), v.Field("Password")})
		if err != nil {
			return err
		}
		return v.Render("providers/result", testPage{p.view(ctx), result})
	}
	request := authRequest{Intent: login.Intent{ReturnTo: consolePath + "/" + p.Slug + "/test"}, TestSession: rbac.From(ctx).CredentialID}
	address, err := s.beginRedirect(ctx, p, request)
	if err != nil {
		return showFailure(v, p, request, err)
	}
	return v.Redirect(address, "")
}

func (s *Service) showTestResult(ctx context.Context, v *routes.Visit, p *record, sessionID string, who connector.Identity) error {
	if caller := rbac.From(ctx); caller == nil || caller.CredentialID != sessionID || !caller.Can(rbac.ProviderWrite) {
		return problem.Forbidden("Identity.SessionEnded", "The session that began this test has ended. Sign in, and test again.")
	}
	result, err := s.predict(ctx, p, who)
	if err != nil {
		return err
	}
	return v.Render("providers/result", testPage{p.view(ctx), result})
}
