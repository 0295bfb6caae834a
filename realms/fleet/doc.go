// Package fleet runs many tenants from the control plane: blueprints and their rollouts here, and in
// subpackages
//
//	events     what fleet webhooks deliver
//	usage      what each realm uses in a month
//	lookup     which realms an address belongs to
//	support    support sessions and admin recovery
//
// The control plane works on a tenant by entering its context on the server, and is audited on both
// sides. Fleet-wide lists come from the registry, which holds no user's name or address.
package fleet
