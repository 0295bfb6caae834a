package device

import (
	"context"
	"net/url"
	"time"

	"realmgate/internal/problem"
	"realmgate/internal/web"
	"realmgate/oauth"
	"realmgate/oauth/clients"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/limits"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const codeField = "user_code"

var errUnknownCode = problem.Invalid("Device.CodeUnknown", "This code is wrong, used or expired. Check it, or get a new one on your device.").On(codeField)

// question is what the person is asked. It is always asked, whatever they have
// allowed before, since a code can be sent to them by a stranger.
type question struct {
	Client    *clients.Client
	Abilities []oauth.Ability
	Code      string
	AskedAt   time.Time
	// OtherAddress is the device's, if that is not the browser's.
	OtherAddress string
	// OtherAccount leads through the sign-in page back to this question.
	OtherAccount string
}

func (f flow) mountPages(r *routes.Router) {
	r.Form(routes.Get(pagePath, "device.enter", routes.InPerson()), func(ctx context.Context, v *routes.Visit) error {
		if code := v.Query(codeField); code != "" {
			return f.ask(ctx, v, code)
		}
		return showEntry(ctx, v)
	}, showEntry)
	r.Form(routes.Post(pagePath, "device.enter", routes.InPerson()).ReadOnly(), func(ctx context.Context, v *routes.Visit) error {
		return f.ask(ctx, v, v.Field(codeField))
	}, showEntry)
	r.Form(routes.Post(pagePath+"/decide", "device.decide", routes.InPerson()), f.decide, showEntry)
}

func showEntry(_ context.Context, v *routes.Visit) error { return v.Render("device/enter", nil) }

func (f flow) ask(ctx context.Context, v *routes.Visit, typed string) error {
	code := readUserCode(typed)
	row, client, err := f.find(ctx, code)
	if err != nil {
		return err
	}
	q := question{Client: client, Code: code.String(), AskedAt: row.CreatedAt}
	back := pagePath + "?" + url.Values{codeField: {q.Code}}.Encode()
	q.OtherAccount = "/login?" + url.Values{"prompt": {"login"}, "return_to": {back}}.Encode()
	if row.ClientIP != web.From(ctx).IP() {
		q.OtherAddress = row.ClientIP
	}
	if q.Abilities, err = f.provider.Describe(ctx, client, row.Reach); err != nil {
		return err
	}
	return v.Render("device/confirm", q)
}

func (f flow) decide(ctx context.Context, v *routes.Visit) error {
	row, client, err := f.find(ctx, readUserCode(v.Field(codeField)))
	if err != nil {
		return err
	}
	entry := audit.Entry{Action: "security.authorize_device", Target: audit.Target{Type: "client", ID: client.ClientID, Name: client.Name}}
	decision := approved
	if v.Field("decision") != "allow" {
		decision, entry.Outcome, entry.Reason = denied, audit.Failure, "Device.Denied"
	}
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		decided := tenancy.DB(ctx).Model(row).Where("state = ?", pending).Update("state", decision)
		switch {
		case decided.Error != nil:
			return decided.Error
		case decided.RowsAffected == 0:
			return errUnknownCode
		case decision == approved:
			if err := f.provider.Approve(ctx, client, row.Reach, row.grantKey(), lifetime); err != nil {
				return err
			}
		}
		return audit.Record(ctx, entry)
	})
	if err != nil {
		return err
	}
	return v.Render("device/done", struct {
		App     string
		Allowed bool
	}{client.Name, decision == approved})
}

// find returns the request that waits under a code. Wrong guesses count against
// both the address and the account.
func (f flow) find(ctx context.Context, code userCode) (row *deviceRequest, client *clients.Client, err error) {
	hash, err := code.hash(ctx)
	if err != nil {
		return nil, nil, err
	}
	row = &deviceRequest{}
	right, err := f.limits.Attempt(ctx, limits.ByAddress(ctx, limits.UnknownCodes), func() (bool, error) {
		return f.limits.Attempt(ctx, limits.ByUser(limits.UnknownCodes, rbac.From(ctx).UserID), func() (bool, error) {
			found := tenancy.DB(ctx).Where("user_code_hash = ? AND state = ? AND expires_at > ?", hash, pending, tenancy.Now(ctx)).Find(row)
			return found.RowsAffected == 1, found.Error
		})
	})
	if err == nil && right {
		client, err = f.provider.Clients.Lookup(ctx, row.ClientID)
	}
	if err == nil && client == nil {
		err = errUnknownCode
	}
	return row, client, err
}
