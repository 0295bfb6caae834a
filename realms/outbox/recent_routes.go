package outbox

import (
	"context"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
)

const logPage = "/admin/mail"

type listInput struct {
	paging.Query
	Filter
}

// Alert is what a page needs to show Trouble with {{template "mail-trouble"}}.
type Alert struct {
	Trouble
	// Address is set when the page is about one person.
	Address  string
	MayRetry bool
}

// AlertFor returns the caller's view of TroubleOf. One who may not see users sees none.
func AlertFor(ctx context.Context, address string) (Alert, error) {
	if !rbac.Can(ctx, rbac.UserRead) {
		return Alert{}, nil
	}
	trouble, err := TroubleOf(ctx, address)
	return Alert{Trouble: trouble, Address: address, MayRetry: rbac.Can(ctx, rbac.UserWrite)}, err
}

// mountLog asks for the rights over users, whose addresses the log shows.
func mountLog(r *routes.Router) {
	const api = "/api" + logPage
	read, write := routes.Needs(rbac.UserRead), routes.Needs(rbac.UserWrite)

	routes.API(r, routes.Get(api, "mail.list", read).Doc("List the mail of the last 30 days, newest first"),
		func(ctx context.Context, in *listInput) (paging.List[Mail], error) {
			return Recent(ctx, in.Filter, in.Query)
		})
	routes.API(r, routes.Post(api+"/{id}/retry", "mail.retry", write).Doc("Try a failed or delayed mail again now"),
		func(ctx context.Context, in *routes.ID) (Mail, error) { return retry(ctx, in.ID) })
	routes.Action(r, routes.Post(api+"/retry", "mail.retry_all", write).Doc("Try all failed and delayed mail again now"),
		func(ctx context.Context, _ *routes.None) error { return retryAll(ctx) })
	routes.Action(r, routes.Post(api+"/{id}/dismiss", "mail.dismiss", write).Doc("Stop showing a mail's failure on the pages"),
		func(ctx context.Context, in *routes.ID) error { return dismiss(ctx, in.ID) })

	r.Page(routes.Get(logPage, "mail.list", read).InNav(routes.Realm, 12, "Recent mail", "clock"), showLog)
	r.Form(routes.Post(logPage+"/{id}/retry", "mail.retry", write), func(ctx context.Context, v *routes.Visit) error {
		m, err := retry(ctx, v.Param("id"))
		return v.Finish(err, v.Back(logPage), "The mail to "+m.To+" is being tried again.")
	}, showLog)
	r.Form(routes.Post(logPage+"/retry", "mail.retry_all", write), func(ctx context.Context, v *routes.Visit) error {
		return v.Finish(retryAll(ctx), v.Back(logPage), "All mail that is still of use is being tried again.")
	}, showLog)
	r.Form(routes.Post(logPage+"/{id}/dismiss", "mail.dismiss", write), func(ctx context.Context, v *routes.Visit) error {
		return v.Finish(dismiss(ctx, v.Param("id")), v.Back(logPage), "The failure is dismissed. It stays under Recent mail.")
	}, showLog)
}

func showLog(ctx context.Context, v *routes.Visit) error {
	if err := v.RequireToShow(rbac.UserRead); err != nil {
		return err
	}
	list, err := Recent(ctx, Filter{State: State(v.Query("state")), To: v.Query("to")}, v.Paging())
	if err != nil {
		return err
	}
	return v.Render("mail/list", struct {
		paging.List[Mail]
		MayRetry bool
	}{list, rbac.Can(ctx, rbac.UserWrite)})
}
