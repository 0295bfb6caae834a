package limits

import (
	"context"
	"encoding/json"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/rbac/routes"
)

// ruleChange leaves what it does not name as it is.
type ruleChange struct {
	Max           *int `json:",omitempty"`
	WindowSeconds *int `json:",omitempty"`
}

type limitsChange struct {
	LoginPerName         ruleChange
	LoginPerAddress      ruleChange
	Lockout              ruleChange
	PasswordRecovery     ruleChange
	PasswordChange       ruleChange
	MailPerAddress       ruleChange
	UnknownLinks         ruleChange
	UnknownCodes         ruleChange
	UpstreamCallbacks    ruleChange
	ClientAuthentication ruleChange
	APIPerSession        ruleChange `json:"ApiPerSession"`
	APIPerToken          ruleChange `json:"ApiPerToken"`
}

func (c limitsChange) apply(rules *Settings) error {
	named, err := json.Marshal(c)
	if err != nil {
		return err
	}
	return json.Unmarshal(named, rules)
}

// Mount adds the routes and the page with which admins set the rules.
func (s *Service) Mount(r *routes.Router) {
	const api, page = "/api/admin/settings/limits", "/admin/limits"
	read, write := routes.Needs(rbac.SettingsRead), routes.Needs(rbac.SettingsWrite)
	routes.API(r, routes.Get(api, "limits.read", read).Doc("Get the abuse limits"),
		func(ctx context.Context, _ *routes.None) (Settings, error) { return s.Section(ctx).Get(ctx) })
	routes.API(r, routes.Patch(api, updateAction, write).Doc("Change abuse limits"),
		func(ctx context.Context, in *routes.Body[limitsChange]) (Settings, error) {
			return s.Update(ctx, in.Body.apply)
		})
	r.Page(routes.Get(page, "limits.read", read).InNav(routes.Security, 25, "Abuse limits", "clock"), s.show)
	r.Form(routes.Post(page, updateAction, write), func(ctx context.Context, v *routes.Visit) error {
		if _, err := s.Update(ctx, func(rules *Settings) error { return readForm(v, rules) }); err != nil {
			return err
		}
		return v.Redirect(page, "The limits are saved.")
	}, s.show)
}

func (s *Service) show(ctx context.Context, v *routes.Visit) error {
	rules, err := s.Section(ctx).Get(ctx)
	if err != nil {
		return err
	}
	return v.Render("limits/settings", struct {
		Rules    [12]entry
		ReadOnly bool
	}{rules.entries(), !rbac.Can(ctx, rbac.SettingsWrite)})
}

func readForm(v *routes.Visit, rules *Settings) error {
	var problems []error
	for _, e := range rules.entries() {
		var count, window error
		e.Max, count = v.Int(string(e.Limit) + ".Max")
		e.WindowSeconds, window = v.Int(string(e.Limit) + ".WindowSeconds")
		problems = append(problems, count, window)
	}
	return problem.Join(problems...)
}
