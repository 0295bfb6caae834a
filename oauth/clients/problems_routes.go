package clients

import (
	"context"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
)

type problemPath struct {
	routes.ID
	Problem string `path:"problem"`
}

func (p pages) mountProblems(r *routes.Router) {
	const api, page = "/api/admin/clients/{id}/problems", listPath + "/{id}/problems"
	read, write := routes.Needs(rbac.ClientRead), routes.Needs(rbac.ClientWrite)
	r.Store.Expire("client_problems", 0)

	routes.API(r, routes.Get(api, "client.list_problems", read).Doc("List a client's recent refused requests, all on one page"),
		func(ctx context.Context, in *routes.ID) (paging.List[Problem], error) {
			client, err := p.Get(ctx, in.ID)
			if err != nil {
				return paging.List[Problem]{}, err
			}
			all, err := p.problems(ctx, &client)
			return paging.List[Problem]{Items: all, TotalCount: int64(len(all))}, err
		})
	routes.Action(r, routes.Delete(api, "client.clear_problems", write).Doc("Empty that list"),
		func(ctx context.Context, in *routes.ID) error { return p.clearProblems(ctx, in.ID) })
	routes.API(r, routes.Post(api+"/{problem}/fix", "client.fix_problem", write).Doc("Make the change that a problem's Remedy names"),
		func(ctx context.Context, in *problemPath) (Client, error) {
			return p.fixProblem(ctx, in.ID.ID, in.Problem)
		})

	show := p.show("problems")
	r.Page(routes.Get(page, "client.list_problems", read), show)
	r.Form(routes.Post(page+"/{problem}/fix", "client.fix_problem", write), func(ctx context.Context, v *routes.Visit) error {
		_, err := p.fixProblem(ctx, v.Param("id"), v.Param("problem"))
		return v.Finish(err, pathOf(v.Param("id"))+"/problems", "Saved. Try the app again.")
	}, show)
	r.Form(routes.Post(page+"/clear", "client.clear_problems", write), func(ctx context.Context, v *routes.Visit) error {
		return v.Finish(p.clearProblems(ctx, v.Param("id")), pathOf(v.Param("id"))+"/problems", "The list is empty.")
	}, show)
}
