// Package fleet runs many tenants from the control plane: blueprints and their rollouts here, and in
// subpackages
//
//	events     what fleet webhooks deliver
//	usage      what each realm uses in a month
//	lookup     which realms an address belongs to
//	support    support sessions and admin recovery
//
// Blueprints are stored in the system realm. What a realm has of its blueprint is in its own database,
// and the name is in its stamp. Rollouts are in the registry, where any node claims one realm at a time
// under a lease; if they are lost, start another.
//
// The control plane works on a tenant by entering its context on the server, and is audited on both
// sides. Fleet-wide lists come from the registry, which holds no user's name or address.
package fleet
