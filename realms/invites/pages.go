package invites

import (
	"context"

	"realmgate/internal/problem"
	"realmgate/rbac/routes"
)

type form struct {
	Token    string
	Kind     Kind
	UserName string
}

func (s *Service) showForm(ctx context.Context, v *routes.Visit) error {
	token := v.Request.FormValue("token")
	i, err := s.open(ctx, token)
	if err != nil {
		return err
	}
	return v.Render("invites/accept", form{Token: token, Kind: i.Kind, UserName: i.UserName})
}

func (s *Service) postForm(ctx context.Context, v *routes.Visit) error {
	if v.Request.PostForm.Has("confirm") && v.Field("confirm") != v.Field("password") {
		return problem.Invalid("Password.Mismatch", "The two passwords differ. Type the same one twice.").On("confirm")
	}
	_, err := s.Accept(ctx, Acceptance{
		Token: v.Request.FormValue("token"), Password: v.Field("password"), UserName: v.Field("username"), Email: v.Field("email"),
	})
	if err != nil {
		return err
	}
	return v.Redirect("/", "")
}
