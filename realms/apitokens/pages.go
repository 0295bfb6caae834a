package apitokens

import (
	"context"
	"time"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/tenancy"
)

const tokensPage = "/account/tokens"

type listPage struct {
	Tokens []Token
	Now    time.Time
}

type formPage struct {
	Token
	// Choices are the permissions that the person holds.
	Choices []rbac.Described
}

type createdPage struct {
	Created
	Origin string
}

func (s *Service) mountPages(r *routes.Router) {
	const one = tokensPage + "/{id}"
	person := routes.InPerson()
	r.Page(routes.Get(tokensPage, "api_token.list", person).InNav(routes.Account, 50, "API tokens", "key"), showList)
	r.Page(routes.Get(tokensPage+"/_new", "api_token.create", person), showForm)
	r.Form(routes.Post(tokensPage, "api_token.create", person), s.postNew, showForm)
	r.Page(routes.Get(one, "api_token.update", person), showForm)
	r.Form(routes.Post(one, "api_token.update", person), s.postEdit, showForm)
	r.Form(routes.Post(one+"/revoke", "api_token.revoke", person), func(ctx context.Context, v *routes.Visit) error {
		return v.Finish(s.RevokeOwn(ctx, v.Param("id")), tokensPage, "The token is revoked.")
	}, showList)
}

func showList(ctx context.Context, v *routes.Visit) error {
	tokens, err := Of(ctx, rbac.From(ctx).UserID)
	if err != nil {
		return err
	}
	return v.Render("tokens/list", listPage{Tokens: tokens, Now: tenancy.Now(ctx)})
}

// showForm asks for a fresh sign-in before anything is typed, so that nothing is lost to it.
func showForm(ctx context.Context, v *routes.Visit) (err error) {
	if rbac.RequireRecentSignIn(ctx) != nil {
		return v.SignInAgain()
	}
	p := rbac.From(ctx)
	page := formPage{Choices: rbac.Describe(p.Permissions())}
	if id := v.Param("id"); id != "" {
		if page.Token, err = Get(ctx, p.UserID, id); err != nil {
			return err
		}
	}
	return v.Render("tokens/form", page)
}

func (s *Service) postNew(ctx context.Context, v *routes.Visit) error {
	patch, err := readForm(v)
	if err != nil {
		return err
	}
	created, err := s.Create(ctx, NewToken{Name: *patch.Name, ExpiresAt: patch.ExpiresAt, Permissions: patch.Permissions})
	if err != nil {
		return err
	}
	return v.Render("tokens/created", createdPage{Created: created, Origin: tenancy.Issuer(ctx)})
}

func (s *Service) postEdit(ctx context.Context, v *routes.Visit) error {
	token, err := Get(ctx, rbac.From(ctx).UserID, v.Param("id"))
	if err != nil {
		return err
	}
	patch, err := readForm(v)
	if err != nil {
		return err
	}
	if token.ExpiresAt != nil && v.Field("ExpiresAt") == token.ExpiresAt.UTC().Format(time.DateOnly) {
		patch.ExpiresAt = nil // the form shows only the day
	}
	_, err = s.Update(ctx, token.ID, patch)
	return v.Finish(err, tokensPage, "The token is saved.")
}

// readForm narrows the token if a permission is ticked, or if it was narrowed already.
func readForm(v *routes.Visit) (Patch, error) {
	patch := Patch{Name: new(v.Field("Name"))}
	if ticked := v.List("Permissions"); v.Field("Scope") == "narrowed" || len(ticked) > 0 {
		patch.Permissions = rbac.PermissionsOf(ticked)
	}
	if typed := v.Field("ExpiresAt"); typed != "" {
		day, err := time.Parse(time.DateOnly, typed)
		if err != nil {
			return patch, problem.Invalid("Request.Invalid", "Write the date as YYYY-MM-DD.").On("ExpiresAt")
		}
		patch.ExpiresAt = new(day.Add(24*time.Hour - time.Second))
	}
	return patch, nil
}
