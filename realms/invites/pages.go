package invites

import (
	"context"
	"net/http"

	"realmgate/internal/problem"
	"realmgate/rbac/routes"
	"realmgate/realms/login"
)

type form struct {
	Token    string
	Kind     Kind
	UserName string
	login.Intent
}

func (s *Service) showForm(ctx context.Context, v *routes.Visit) error {
	token := v.Request.FormValue("token")
	i, err := s.find(ctx, token)
	if err != nil {
		return showSpent(v, i, err)
	}
	f := form{Token: token, Kind: i.Kind, UserName: i.UserName, Intent: login.IntentOf(v)}
	f.Prepare(v)
	return v.Render("invites/accept", f)
}

// showSpent offers the next step from a link that does not work. i is nil for an unknown one.
func showSpent(v *routes.Visit, i *invite, err error) error {
	if problem.From(err).Status != http.StatusBadRequest {
		return err
	}
	page := struct {
		login.Intent
		Used, HasAccount bool
	}{Intent: login.IntentOf(v)}
	if i != nil {
		page.Used, page.HasAccount = i.AcceptedAt != nil, i.UserID != nil && !i.Kind.makesAdmin()
	}
	return v.RenderFailure(err, "invites/spent", page)
}

func (s *Service) postForm(ctx context.Context, v *routes.Visit) error {
	if v.Request.PostForm.Has("confirm") && v.Field("confirm") != v.Field("password") {
		return login.ErrMismatch
	}
	intent := login.IntentOf(v)
	accepted, err := s.Accept(ctx, Acceptance{
		Token: v.Request.FormValue("token"), Password: v.Field("password"), UserName: v.Field("username"), Email: v.Field("email"),
	}, intent)
	if err != nil {
		return err
	}
	return v.Redirect(accepted.Next(intent), "")
}
