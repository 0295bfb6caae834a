package webhooks

import (
	"context"
	"regexp"
	"slices"
	"strings"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac/routes"
	"realmgate/realms/fleet/events"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const maxActions = 50

var (
	actionPattern = regexp.MustCompile(`^([a-z0-9_-]{1,40}\.){0,4}([a-z0-9_-]{1,40}|\*)$`)

	// unroutedActions are recorded under a name that no changing route has.
	unroutedActions = strings.Fields(`audit.export audit.prune audit.reset_checkpoint consent.deny invite.create security.app_login
		security.authorize security.authorize_device security.email_change security.identity_link security.identity_unlink security.lockout
		security.password_rehash security.recovery_code_use security.second_factor_due security.token_reuse token.revoke
		domain.lapse domain.prove support.enter support.recover_admin support.start
		user.bootstrap_admin user.export user.export_list user.import_batch user.map_roles`)
)

// knownActions returns, in order, the actions that the realm records and the pattern
// for each family of them. A route's events and refusals bear its name.
func (s *Service) knownActions(ctx context.Context) []string {
	actions := slices.Clone(unroutedActions)
	var table []routes.Route
	if s.fleet {
		actions = events.Actions()
	} else if s.router != nil {
		table = s.router.Table()
	}
	for _, route := range table {
		if route.Changes && !tenancy.Hidden(ctx, route.Path) {
			actions = append(actions, route.Name)
		}
	}
	for _, action := range actions {
		family, _, _ := strings.Cut(action, ".")
		actions = append(actions, family+".*")
	}
	slices.Sort(actions)
	return slices.Compact(actions)
}

// unknownAmong returns the patterns that match no known action.
func unknownAmong(patterns, known []string) []string {
	return slices.DeleteFunc(slices.Clone(patterns), func(pattern string) bool {
		return slices.ContainsFunc(known, func(action string) bool { return audit.MatchAction(pattern, action) })
	})
}

// checkActions lets an unknown action pass, since a later release may record it, unless
// it is new to the webhook and only another form of a known one, as user.created is.
func (s *Service) checkActions(ctx context.Context, actions, before []string) error {
	if len(actions) > maxActions {
		return problem.Invalid("Request.Invalid", "Name at most %d actions.", maxActions).On("Actions")
	}
	for _, action := range actions {
		if !actionPattern.MatchString(action) {
			return problem.Invalid("Request.Invalid",
				"%q is not an action. Write it like user.create or security.*.", text.Clip(action, 80)).On("Actions")
		}
	}
	known := s.knownActions(ctx)
	for _, action := range unknownAmong(actions, known) {
		meant := slices.IndexFunc(known, func(other string) bool { return stem(other) == stem(action) })
		if meant >= 0 && !slices.Contains(before, action) {
			return problem.Invalid("Request.Invalid", "No event has the action %s. Did you mean %s?", action, known[meant]).On("Actions")
		}
	}
	return nil
}

var endings = regexp.MustCompile(`(ed|e|s)?([._-]|$)|\*`)

// stem drops separators, a wildcard, and each word's plural or past tense.
func stem(action string) string { return endings.ReplaceAllString(action, "") }
