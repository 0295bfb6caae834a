package directory

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/apitokens"
	"realmgate/realms/outbox"
	"realmgate/realms/sessions"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

// userHead is what every tab of a user's page shows.
type userHead struct {
	users.Account
	CanWrite bool
	// Outranks is set when the caller may change users, but not this one.
	Outranks                 bool
	SeesSessions, SeesEvents bool
	Undelivered              outbox.Alert
	// EmailInDoubt is set when the user has outgrown the admin who chose their email.
	EmailInDoubt bool
}

type profileTab struct {
	userHead
	Panels []*users.Panel
	// KeptBy names the directory that the profile comes from, if any.
	KeptBy string
}

type accessTab struct {
	userHead
	Choices   choices
	Effective rbac.Explanation
	// Direct is what the form ticks, and Mapped is what only a provider gives.
	Direct, Mapped rbac.Membership
}

type attributesTab struct {
	userHead
	Rows []attribute
	// Editing fills the form.
	Editing attribute
}

type attribute struct {
	Name, Value string
	IsJSON      bool
}

type sessionsTab struct {
	userHead
	Sessions          paging.List[sessions.Info]
	Tokens            []apitokens.Token
	Now               time.Time
	CanEnd, CanRevoke bool
}

func (s *Service) head(ctx context.Context, v *routes.Visit, needed rbac.Permission) (userHead, error) {
	if err := v.RequireToShow(needed); err != nil {
		return userHead{}, err
	}
	account, err := s.Users.Account(ctx, v.Param("id"))
	if err != nil {
		return userHead{}, err
	}
	access, err := s.RBAC.ForUser(ctx, account.ID)
	if err != nil {
		return userHead{}, err
	}
	outgrown, err := s.Users.Admission().Outgrown(ctx, account.ID)
	if err != nil {
		return userHead{}, err
	}
	var undelivered outbox.Alert
	if account.Email != "" {
		undelivered, err = outbox.AlertFor(ctx, account.Email)
	}
	writes, covered := rbac.Can(ctx, rbac.UserWrite), rbac.RequireHeld(ctx, access.Permissions()) == nil
	return userHead{
		Account: account, CanWrite: writes && covered, Outranks: writes && !covered, EmailInDoubt: outgrown.Email,
		SeesSessions: rbac.Can(ctx, rbac.SessionRead), SeesEvents: rbac.Can(ctx, rbac.AuditRead), Undelivered: undelivered,
	}, err
}

func (s *Service) showProfile(ctx context.Context, v *routes.Visit) error {
	head, err := s.head(ctx, v, rbac.UserRead)
	if err != nil {
		return err
	}
	user, err := s.Users.Get(ctx, head.ID)
	if err != nil {
		return err
	}
	panels, err := s.Users.Panels(ctx, user)
	if err != nil {
		return err
	}
	keeper, err := s.Users.KeptBy(ctx, user.ID)
	if err != nil {
		return err
	}
	return v.Render("users/profile", profileTab{head, panels, keeper})
}

func (s *Service) showAccess(ctx context.Context, v *routes.Visit) error {
	head, err := s.head(ctx, v, rbac.UserRead)
	if err != nil {
		return err
	}
	policy, err := s.RBAC.Policy(ctx)
	if err != nil {
		return err
	}
	effective, err := s.RBAC.Explain(ctx, head.ID)
	if err != nil {
		return err
	}
	direct, err := rbac.DirectLinks(ctx, head.ID)
	if err != nil {
		return err
	}
	held, _ := policy.Resolve(head.Membership) // a name that has just gone is not shown
	offered := offer(ctx, policy, head.Membership)
	offered.Groups = slices.DeleteFunc(offered.Groups, (*rbac.Group).FromDirectory)
	return v.Render("users/access", accessTab{
		userHead: head, Choices: offered, Effective: effective,
		Direct: policy.Names(direct), Mapped: policy.Names(held.Without(direct)),
	})
}

func (s *Service) showAttributes(ctx context.Context, v *routes.Visit) error {
	head, err := s.head(ctx, v, rbac.UserRead)
	if err != nil {
		return err
	}
	tab := attributesTab{userHead: head}
	for _, name := range slices.Sorted(maps.Keys(head.Attributes)) {
		row := attribute{Name: name, Value: string(head.Attributes[name])}
		row.IsJSON = row.Value[0] != '"' || json.Unmarshal(head.Attributes[name], &row.Value) != nil
		if tab.Rows = append(tab.Rows, row); name == cmp.Or(v.Query("edit"), v.Field("Was")) {
			tab.Editing = row
		}
	}
	return v.Render("users/attributes", tab)
}

func (s *Service) postAttribute(ctx context.Context, v *routes.Visit) (err error) {
	name, value := v.Field("Name"), []byte(v.Field("Value"))
	if err := text.RequiredLine("Name", "Name", &name, users.MaxAttributeNameLength); err != nil {
		return err
	}
	if !v.Checked("IsJSON") {
		if value, err = json.Marshal(v.Field("Value")); err != nil {
			return err
		}
	} else if !json.Valid(value) {
		return problem.Invalid("Request.Invalid", `This is not JSON. Write it like 42, true or ["a", "b"], or untick the box.`).On("Value")
	}
	err = s.setAttribute(ctx, v.Param("id"), cmp.Or(v.Field("Was"), name), name, value)
	return v.Finish(err, userPath(v.Param("id"), "/attributes"), "The attribute is saved.")
}

// setAttribute gives the attribute that was called was a name and a value. A new name must be free.
func (s *Service) setAttribute(ctx context.Context, userID, was, name string, value json.RawMessage) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		var taken bool
		_, err := s.Users.Edit(ctx, userID, func(d *users.Details) {
			delete(d.Attributes, was)
			_, taken = d.Attributes[name]
			d.Attributes[name] = value
		})
		if err == nil && taken {
			return problem.Conflict("User.AttributeTaken",
				"There already is an attribute of this name. Remove it first, or choose another.").On("Name")
		}
		return err
	})
}

func (s *Service) mountSessionTab(r *routes.Router) {
	const one, tab = usersPage + "/{id}", "/sessions"
	write := routes.Needs(rbac.SessionWrite)
	r.Page(routes.Get(one+tab, "user.list_sessions", routes.Needs(rbac.SessionRead)), s.showSessions)
	r.Form(routes.Post(one+tab+"/revoke", "user.revoke_sessions", write), func(ctx context.Context, v *routes.Visit) error {
		_, err := s.Sessions.RevokeAllOf(ctx, v.Param("id"))
		return v.Finish(err, userPath(v.Param("id"), tab), "The user is signed out everywhere.")
	}, s.showSessions)
	r.Form(routes.Post(one+"/tokens/{tokenId}/revoke", "user.revoke_token", write), func(ctx context.Context, v *routes.Visit) error {
		return v.Finish(s.Tokens.Revoke(ctx, v.Param("id"), v.Param("tokenId")), userPath(v.Param("id"), tab), "The token is revoked.")
	}, s.showSessions)
}

func (s *Service) showSessions(ctx context.Context, v *routes.Visit) error {
	head, err := s.head(ctx, v, rbac.SessionRead)
	if err != nil {
		return err
	}
	tab := sessionsTab{userHead: head, Now: tenancy.Now(ctx), CanEnd: rbac.Can(ctx, rbac.SessionWrite)}
	_, outranked := s.RBAC.RequireManageable(ctx, head.ID)
	tab.CanRevoke = tab.CanEnd && outranked == nil
	if tab.Sessions, err = sessions.ListOf(ctx, head.ID, v.Paging()); err != nil {
		return err
	}
	if tab.Tokens, err = apitokens.Of(ctx, head.ID); err != nil {
		return err
	}
	return v.Render("users/sessions", tab)
}
