// Package apps is the app launcher. Anyone registers an app, a reviewer approves
// it, and those who hold one of its roles open it signed in:
//
//	POST /auth/apps → /approve → /launch → the app's URL with a code → /auth/apps/exchange-code → /auth/refresh
//
// The package also trades an API token (/auth/token) or an upstream ID token
// (/auth/exchange) for tokens to this realm's own API, with which a launcher
// outside Realmgate can list and launch apps.
//
// All of its tokens are grants without an OAuth client, signed by the realm's keys.
// The server never contacts an app.
package apps
