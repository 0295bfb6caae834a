package federation

import (
	"cmp"
	"context"
	"slices"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/limits"
	"realmgate/realms/login"
	"realmgate/realms/users"
)

var errNoPasswords = problem.Invalid("Provider.WrongKind",
	"This provider takes no password here. Use Test sign-in on its page, in a browser.")

// directoryCredentials are what a person types for a directory.
type directoryCredentials struct {
	UserName string `required:"true"`
	Password string `required:"true"`
}

// HasDirectory implements login.Directories.
func (s *Service) HasDirectory(ctx context.Context) (bool, error) {
	p, err := s.first(ctx, func(p *record) bool { return p.Enabled && p.takesPassword() })
	return p != nil, err
}

// CheckPassword implements login.Directories. An address in a directory's Domains goes
// to that one alone. Any other name goes to each in turn, and the first that has it decides.
func (s *Service) CheckPassword(ctx context.Context, name, password string) (*users.User, login.Claim, error) {
	directories, err := s.where(ctx, func(p *record) bool { return p.Enabled && p.takesPassword() })
	if i := slices.IndexFunc(directories, func(p *record) bool { return p.routes(name) }); i >= 0 {
		directories = directories[i : i+1]
	}
	for _, p := range directories {
		who, refusal := s.authenticate(ctx, p, directoryCredentials{name, password})
		if refusal != nil && connector.ReasonOf(refusal) != connector.UnknownName {
			_ = logAttempt(ctx, p, who, refusal)
		}
		switch reason := connector.ReasonOf(refusal); {
		case reason == connector.UnknownName:
			continue
		case connector.Outage(reason): // another may have the name
			err = refusal
			continue
		case reason == connector.WrongPassword || reason == connector.AmbiguousName:
			return nil, login.Claim{}, nil
		case refusal != nil:
			return nil, login.Claim{}, auditRefusal(ctx, p, nil, refusal)
		}
		user, err := s.account(ctx, p, who)
		if logAttempt(ctx, p, who, err) != nil {
			return nil, login.Claim{}, auditRefusal(ctx, p, user, err)
		}
		return user, p.claim(who), nil
	}
	return nil, login.Claim{}, err
}

func (s *Service) authenticate(ctx context.Context, p *record, typed directoryCredentials) (connector.Identity, error) {
	opened, err := s.open(ctx, p)
	directory, ok := opened.(connector.Password)
	if err != nil || !ok {
		return connector.Identity{}, cmp.Or[error](err, errNoPasswords)
	}
	if len(typed.UserName) > maxValueLength || !text.Storable(typed.UserName) || len(typed.Password) > maxSecretLength {
		return connector.Identity{}, connector.Fail(connector.UnknownName, nil)
	}
	who, err := directory.Authenticate(ctx, typed.UserName, typed.Password)
	if err != nil {
		return who, observe(ctx, p, err)
	}
	return who, s.observeSuccess(ctx, p, directory, who)
}

// authenticateForCaller is for a link or a test. Failures count against the caller, who
// could otherwise guess at the directory's passwords from here.
func (s *Service) authenticateForCaller(ctx context.Context, p *record, typed directoryCredentials) (who connector.Identity, err error) {
	caller := rbac.From(ctx)
	counter := limits.Key{Limit: limits.LoginPerName, Subject: "directory " + caller.UserID + caller.ClientID}
	right, err := s.Limits.Attempt(ctx, counter, func() (bool, error) {
		var err error
		who, err = s.authenticate(ctx, p, typed)
		switch connector.ReasonOf(logAttempt(ctx, p, who, err)) {
		case connector.UnknownName, connector.WrongPassword, connector.AmbiguousName:
			return false, nil
		}
		return err == nil, err
	})
	if err == nil && !right {
		err = problem.Invalid(string(connector.WrongPassword), "%s", connector.Detail(connector.WrongPassword)).On("Password")
	}
	return who, err
}

// testPassword is the test sign-in of a directory, which may be off.
func (s *Service) testPassword(ctx context.Context, ref string, typed directoryCredentials) (TestResult, error) {
	p, err := s.find(ctx, ref)
	if err != nil {
		return TestResult{}, err
	}
	who, err := s.authenticateForCaller(ctx, p.testing(), typed)
	if err != nil {
		return TestResult{}, err
	}
	return s.predict(ctx, p, who)
}
