package directory

import (
	"context"

	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/users"
)

func (s *Service) mountUserAPI(r *routes.Router) {
	const all, one = "/api/admin/users", "/api/admin/users/{id}"
	read, write := routes.Needs(rbac.UserRead), routes.Needs(rbac.UserWrite)

	routes.API(r, routes.Get(all, "user.list", read).Doc("List or filter users, or search by any word of a name or an email"), s.findUsers)
	routes.API(r, routes.Post(all, "user.create", write).Created().Doc("Create a user, with a password or by invite"),
		func(ctx context.Context, in *routes.Body[NewUser]) (CreatedUser, error) {
			return s.CreateUser(ctx, in.Body)
		})
	routes.API(r, routes.Get(one, "user.read", read).Doc("Get a user"),
		func(ctx context.Context, in *routes.ID) (users.Account, error) { return s.Users.Account(ctx, in.ID) })
	routes.API(r, routes.Patch(one, "user.update", write).Doc("Change, disable or enable a user, or set their password"),
		func(ctx context.Context, in *routes.IDBody[users.Patch]) (users.Account, error) {
			return s.Users.Update(ctx, in.ID, in.Body)
		})
	routes.Action(r, routes.Delete(one, "user.delete", write).Doc("Delete a user"),
		func(ctx context.Context, in *routes.ID) error { return s.Users.Delete(ctx, in.ID) })
	routes.API(r, routes.Get(one+"/permissions", "user.read_permissions", read).Doc("Get a user's effective permissions and where each comes from"),
		func(ctx context.Context, in *routes.ID) (rbac.Explanation, error) {
			if _, err := s.Users.Get(ctx, in.ID); err != nil {
				return rbac.Explanation{}, err
			}
			return s.RBAC.Explain(ctx, in.ID)
		})
	routes.API(r, routes.Post(one+"/send-reset", "user.send_reset", write).Doc("Mail a link with which to choose a password"),
		func(ctx context.Context, in *routes.ID) (Link, error) { return s.SendReset(ctx, in.ID) })
	r.Raw(routes.Get(one+"/export", "user.export", read).Long(web.MaxBodyBytes, exportTimeout).Doc("Download all data about a user"), s.serveExport)
	routes.Action(r, routes.Post(one+"/erase", "user.erase", write).Long(web.MaxBodyBytes, exportTimeout).Doc("Delete a user and erase them from the audit log"),
		func(ctx context.Context, in *routes.ID) error { return s.Erase(ctx, in.ID) })
}
