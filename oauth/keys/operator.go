package keys

import (
	"context"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// NextKey names the key to stage, by one of its two fields.
type NextKey struct {
	KMSKey    string    `json:"KmsKey" maxLength:"2048" doc:"The ARN of a signing key in AWS KMS."`
	Algorithm Algorithm `doc:"RS256 or ES256, for a key that is generated and held here."`
}

// operator works on any realm's keys from the control plane.
type operator struct {
	keys   *Service
	realms *realms.Service
}

type realmInput[T any] struct {
	Slug string `path:"slug"`
	Body T
}

// MountControlPlane adds the operator's routes, the only ones that reach a KMS key.
func (s *Service) MountControlPlane(r *routes.Router, all *realms.Service) {
	const api = "/api/admin/realms/{slug}/keys"
	o, r := operator{s, all}, r.ControlPlane()
	read, write := routes.Needs(rbac.RealmRead), routes.Needs(rbac.RealmWrite)
	routes.API(r, routes.Get(api, "realm.list_keys", read).Doc("List a realm's signing keys"),
		func(ctx context.Context, in *struct {
			Slug string `path:"slug"`
		}) (paging.List[Key], error) {
			return o.list(ctx, in.Slug, nil)
		})
	routes.API(r, routes.Post(api, "realm.stage_key", write).Created().Doc("Publish a realm's next key, in AWS KMS or held here"),
		func(ctx context.Context, in *realmInput[NextKey]) (paging.List[Key], error) {
			return o.list(ctx, in.Slug, o.stage(ctx, in.Slug, in.Body))
		})
	routes.API(r, routes.Post(api+"/rotate", "realm.rotate_keys", write).Doc("Rotate a realm's keys"),
		func(ctx context.Context, in *realmInput[*Rotation]) (paging.List[Key], error) {
			return o.list(ctx, in.Slug, o.rotate(ctx, in.Slug, in.Body.algorithm()))
		})
	routes.Action(r, routes.Delete(api+"/{id}", "realm.revoke_key", write).Doc("Revoke one of a realm's keys"),
		func(ctx context.Context, in *struct {
			Slug string `path:"slug"`
			ID   string `path:"id"`
		}) error {
			return o.revoke(ctx, in.Slug, in.ID)
		})
	o.mountPages(r)
}

func (o operator) mountPages(r *routes.Router) {
	r.Page(routes.Get(operatorPage("{slug}"), "realm.list_keys", routes.Needs(rbac.RealmRead)), o.show)
	post := func(path, name, message string, change routes.Handler) {
		r.Form(routes.Post(operatorPage("{slug}")+path, name, routes.Needs(rbac.RealmWrite)), func(ctx context.Context, v *routes.Visit) error {
			if err := change(ctx, v); err != nil {
				return err
			}
			return v.Redirect(operatorPage(v.Param("slug")), message)
		}, o.show)
	}
	post("/stage", "realm.stage_key", "The key is published. It signs in a day, or when you rotate.", func(ctx context.Context, v *routes.Visit) error {
		return o.stage(ctx, v.Param("slug"), NextKey{KMSKey: v.Field("KmsKey"), Algorithm: Algorithm(v.Field("Algorithm"))})
	})
	post("/rotate", "realm.rotate_keys", rotated, func(ctx context.Context, v *routes.Visit) error {
		return o.rotate(ctx, v.Param("slug"), Algorithm(v.Field("Algorithm")))
	})
	post("/{id}/revoke", "realm.revoke_key", revoked, func(ctx context.Context, v *routes.Visit) error {
		return o.revoke(ctx, v.Param("slug"), v.Param("id"))
	})
}

func operatorPage(slug string) string { return "/admin/realms/" + slug + "/keys" }

func (o operator) show(ctx context.Context, v *routes.Visit) error {
	inRealm, err := o.realms.Operate(ctx, v.Param("slug"))
	if err != nil {
		return err
	}
	data := pageData{Realm: tenancy.Current(inRealm), CanWrite: rbac.Can(ctx, rbac.RealmWrite)}
	data.Path = operatorPage(data.Realm.Slug)
	if data.Keys, err = o.keys.List(inRealm); err != nil {
		return err
	}
	return v.Render("keys/operator", data)
}

// list answers with a realm's keys, unless the step before it failed.
func (o operator) list(ctx context.Context, slug string, failed error) (paging.List[Key], error) {
	if failed != nil {
		return paging.List[Key]{}, failed
	}
	ctx, err := o.realms.Operate(ctx, slug)
	if err != nil {
		return paging.List[Key]{}, err
	}
	return o.keys.page(ctx)
}

func (o operator) stage(ctx context.Context, slug string, next NextKey) error {
	if next.KMSKey = text.Clean(next.KMSKey); (next.KMSKey == "") == (next.Algorithm == "") {
		return problem.Invalid("Request.Invalid", "Give either the ARN of a KMS key, or the algorithm of a key to generate.").On("KmsKey")
	}
	return o.change(ctx, slug, "realm.stage_key", audit.Diff(nil, &next), func(ctx context.Context) error {
		if next.KMSKey == "" {
			return o.keys.StageLocal(ctx, next.Algorithm)
		}
		return o.keys.StageKMS(ctx, next.KMSKey)
	})
}

func (o operator) rotate(ctx context.Context, slug string, only Algorithm) error {
	return o.change(ctx, slug, "realm.rotate_keys", audit.Diff(nil, &Rotation{only}),
		func(ctx context.Context) error { return o.keys.Rotate(ctx, only) })
}

func (o operator) revoke(ctx context.Context, slug, keyID string) error {
	return o.change(ctx, slug, "realm.revoke_key", audit.Diff(&struct{ Key string }{keyID}, nil),
		func(ctx context.Context) error { return o.keys.Revoke(ctx, keyID) })
}

// change runs fn in a realm, whose own log gets the change with its transaction.
// The control plane's log, which names the person, is a second database and
// gets it afterwards.
func (o operator) change(ctx context.Context, slug, action string, changes []audit.Change, fn func(context.Context) error) error {
	if err := rbac.RequireRecentSignIn(ctx); err != nil {
		return err
	}
	inRealm, err := o.realms.Operate(ctx, slug)
	if err != nil {
		return err
	}
	if err := fn(inRealm); err != nil {
		return err
	}
	target := audit.Target{Type: "realm", ID: tenancy.Current(inRealm).ID, Name: slug}
	return audit.Record(context.WithoutCancel(ctx), audit.Entry{Action: action, Target: target, Changes: changes})
}
