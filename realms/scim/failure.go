package scim

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"strconv"

	"realmgate/internal/problem"
	"realmgate/internal/web"
	"realmgate/rbac/routes"
	"realmgate/realms/internal/connlog"
	"realmgate/realms/scim/internal/resource"
	"realmgate/tenancy/audit"
)

var (
	errToken   = problem.Unauthorized("Scim.InvalidToken", "Send a SCIM token of this realm as Authorization: Bearer.")
	errRotated = problem.Unauthorized("Scim.TokenRotated", "This token has been replaced.")
	errOff     = problem.Unauthorized("Scim.TokenOff", "An admin has turned this token off.")
	errPending = problem.Forbidden("Scim.NotApproved", "This token can't change anything before an admin approves the set-up.")

	errNotFound   = problem.NotFound("Scim.NotFound", "This directory has no such resource.")
	errLocalAdmin = problem.Forbidden("Scim.LocalAdmin",
		"This account has admin rights that the directory doesn't give, so the directory can only deactivate it.")
	errNoMember = problem.Invalid("Scim.UnknownMember", "Each member must be a user that this directory has provisioned.")

	errDisabledHere = problem.Conflict("Scim.DisabledHere",
		"The change was stored, but the account stays disabled: that was done in this realm.")
)

// explanation is what a failure is called in SCIM, and what an admin does about it.
type explanation struct{ scimType, fix string }

func explain(failure *problem.Error) explanation {
	const mapping = "Check the attribute mappings of the app in the directory."
	switch failure.Code {
	case resource.InvalidFilter:
		return explanation{"invalidFilter", "Have the directory match users by userName, externalId or email, and groups by displayName."}
	case resource.InvalidPath:
		return explanation{"invalidPath", mapping}
	case resource.NoTarget:
		return explanation{"noTarget", mapping}
	case resource.InvalidSyntax:
		return explanation{"invalidSyntax", "Set the directory's app to SCIM 2.0 with JSON."}
	case resource.InvalidValue, "Request.Invalid":
		return explanation{"invalidValue", "Correct the value in the directory. " + mapping}
	case errNoMember.Code:
		return explanation{"invalidValue",
			"Assign the group's members to the app, so that they are provisioned first. Groups can't be members."}
	case "User.NameTaken", "User.EmailTaken":
		return explanation{"uniqueness", "If it is the same person, turn on \"Take over existing accounts\". " +
			"An admin's account, or another directory's, is never taken over: rename or delete it, or leave the person out."}
	case "Group.NameTaken":
		return explanation{"uniqueness", "Rename the group here or in the directory. A directory never takes a group over."}
	case errRotated.Code:
		return explanation{fix: "Enter the current token in the directory. If nobody has it, rotate again."}
	case errOff.Code:
		return explanation{fix: "Turn it on under Settings."}
	case errPending.Code:
		return explanation{fix: "Approve the set-up link, and start provisioning again."}
	case errNotFound.Code:
		return explanation{fix: "It was deleted, or came through another token. Restart provisioning in the directory."}
	case errLocalAdmin.Code:
		return explanation{fix: "Take the account's own admin roles away, and give them through one of the directory's groups."}
	case errDisabledHere.Code:
		return explanation{fix: "Enable the user on their page, if they should have access."}
	case "Auth.Escalation":
		return explanation{fix: "A token gives no more than the admin held who was shown it. Have an admin with every permission rotate it."}
	case "User.LastAdmin":
		return explanation{fix: "Make another user an admin in this realm, or the break-glass admin. The directory will try again."}
	case "Quota.Exceeded":
		return explanation{fix: "Remove what is no longer needed, or ask your provider for a higher quota."}
	}
	if failure.CallerFault() {
		return explanation{fix: "Correct it in the directory, which will try again."}
	}
	return explanation{fix: "The directory will try again. If it goes on failing, give the operator the request ID."}
}

// warn has the log show a call as failed, although the directory is told that it worked.
func (c *call) warn(failure *problem.Error) { c.event = c.event.Failing(failure, explain(failure).fix) }

func (c *call) fail(ctx context.Context, route routes.Route, err error) {
	failure := web.From(ctx).Fail(err)
	explained := explain(failure)
	if c.directory != nil {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), web.RequestTimeout)
		defer cancel()
		_ = connlog.Add(ctx, c.ID, c.event.Failing(failure, explained.fix))
		if failure.Status == http.StatusForbidden && failure.Code != errPending.Code {
			_ = audit.Record(ctx, audit.Entry{Action: route.Name, Target: c.target(), Outcome: audit.Denied, Reason: failure.Code})
		}
	}
	if failure.Status == http.StatusUnauthorized {
		c.Header("WWW-Authenticate", "Bearer")
	}
	if failure.RetryAfter > 0 {
		c.Header("Retry-After", strconv.Itoa(cmp.Or(int(failure.RetryAfter.Seconds()), 1)))
	}
	body, _ := json.Marshal(struct {
		Schemas  []string `json:"schemas"`
		Status   string   `json:"status"`
		ScimType string   `json:"scimType,omitempty"`
		Detail   string   `json:"detail"`
	}{[]string{"urn:ietf:params:scim:api:messages:2.0:Error"}, strconv.Itoa(failure.Status), explained.scimType, failure.Detail})
	c.Data(failure.Status, mediaType, body)
}
