// Package verify lets a Go service accept Realmgate access tokens, and call
// other services with a token of its own.
//
// A [Verifier] checks tokens offline against the realm's published keys, so it
// sees a revoked token as valid until that token expires. It accepts JWT
// access tokens for one audience and nothing else: no session, API token,
// opaque token, ID token or token for the realm's admin API. With
// [Config.Realms], one Verifier serves all of a product's tenants.
//
// [NewTransport] is the calling side. It replaces whatever credentials a
// request carries with the service's client-credentials token.
//
// The package and its subpackages import nothing else of Realmgate.
package verify
