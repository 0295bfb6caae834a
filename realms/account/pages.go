package account

import (
	"context"

	"realmgate/internal/problem"
	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/admission"
	"realmgate/realms/users"
	"realmgate/templates/locales"
)

type profilePage struct {
	Profile
	rbac.Membership
	// Advice is for credentials that lack the account's rights, and Limited is set if the session is one.
	Advice  []string
	Limited bool
	// MayReset is set if a reset link would give the person a password of their own.
	MayReset bool
	// ReturnTo is where a sign-in that stopped here was going.
	ReturnTo string
	Offer    locales.Offer
	// KeptBy names the directory that the names and the email come from, if any.
	KeptBy string
}

type confirmForm struct {
	Token, Email string
	Done         bool
}

func (s *Service) mountPages(r *routes.Router) {
	const home, password = "/account", "/account/password"
	person, showProfile, showPassword := routes.InPerson(), s.show("account/profile"), s.show("account/password")

	r.Page(routes.Get(home, "account.read_profile", person).InNav(routes.Account, 0, "Profile", "user"), showProfile)
	r.Form(routes.Post(home, "account.update", person), func(ctx context.Context, v *routes.Visit) error {
		return v.Finish(s.UpdateProfile(ctx, ProfilePatch{Firstname: new(v.Field("Firstname")), Lastname: new(v.Field("Lastname"))}), home, "Your profile is saved.")
	}, showProfile)
	r.Form(routes.Post(home+"/language", "account.update", person), s.saveLanguage, showProfile)
	r.Form(routes.Post(home+"/email/change", "account.request_email", person), func(ctx context.Context, v *routes.Visit) error {
		err := s.RequestEmailChange(ctx, EmailRequest{Email: v.Field("Email"), CurrentPassword: v.Field("CurrentPassword")})
		return v.Finish(err, home, "A link is on its way to the new address.")
	}, showProfile)
	r.Form(routes.Post(home+"/email/cancel", "account.cancel_email", person), func(ctx context.Context, v *routes.Visit) error {
		return v.Finish(s.CancelEmailChange(ctx), home, "Your email stays as it is.")
	}, showProfile)

	r.Page(routes.Get(confirmPage, "security.email_change", routes.Anyone()).SecretURL(), showConfirm)
	r.Form(routes.Post(confirmPage, "security.email_change", routes.Anyone()).SecretURL(), func(ctx context.Context, v *routes.Visit) error {
		if err := s.ConfirmEmail(ctx, v.Field("token")); err != nil {
			return err
		}
		return v.Render("account/confirm", confirmForm{Done: true})
	}, showConfirm)

	r.Page(routes.Get(password, "account.read_profile", person).InNav(routes.Account, 10, "Password", "lock"), showPassword)
	r.Form(routes.Post(password, "security.password_change", person), func(ctx context.Context, v *routes.Visit) error {
		if v.Field("NewPassword") != v.Field("Repeated") {
			return problem.Invalid("Password.Mismatch", "The two new passwords differ. Type the same one twice.").On("Repeated")
		}
		besides, err := s.changePassword(ctx, PasswordChange{CurrentPassword: v.Field("CurrentPassword"), NewPassword: v.Field("NewPassword")})
		return v.Finish(err, password, "Your password is changed, and your other sessions have ended."+besides)
	}, showPassword)
}

func (s *Service) show(page string) routes.Handler {
	return func(ctx context.Context, v *routes.Visit) error {
		profile, err := s.Profile(ctx)
		if err != nil {
			return err
		}
		p := rbac.From(ctx)
		outgrown, err := s.Users.Admission().Outgrown(ctx, p.UserID)
		if err != nil {
			return err
		}
		offer, err := s.offer(ctx)
		if err != nil {
			return err
		}
		keeper, err := s.Users.KeptBy(ctx, p.UserID)
		if err != nil {
			return err
		}
		return v.Render(page, profilePage{
			Profile: profile, Membership: rbac.Membership{Roles: p.RoleNames(), Groups: p.GroupNames()},
			Advice: outgrown.Advice(), Limited: p.Limited, MayReset: outgrown.Password && !outgrown.Email,
			ReturnTo: web.LocalPath(v.Query("return_to"), ""), Offer: offer, KeptBy: keeper,
		})
	}
}

// showConfirm spends nothing, so a mail scanner does no harm.
func showConfirm(ctx context.Context, v *routes.Visit) error {
	token := v.Request.FormValue("token")
	change, err := openChange(ctx, token)
	if err != nil {
		return err
	}
	return v.Render("account/confirm", confirmForm{Token: token, Email: change.Email})
}

// Panel returns the card that tells an admin why a user does not have the rights that they were given.
func Panel(rules *admission.Service) func(context.Context, *users.User) (*users.Panel, error) {
	return func(ctx context.Context, user *users.User) (*users.Panel, error) {
		outgrown, err := rules.Outgrown(ctx, user.ID)
		if err != nil || outgrown == (admission.Outgrown{}) {
			return nil, err
		}
		panel := &users.Panel{
			Title: "Credentials without the user's rights",
			Hint:  "An admin with fewer permissions could have known them. The user sees this advice on their account page.",
		}
		for _, advice := range outgrown.Advice() {
			panel.Facts = append(panel.Facts, users.Fact{Label: "To do", Value: advice})
		}
		return panel, nil
	}
}
