// The authorization steps of an MCP client that knows only its server's URL. It
// prints what the server answers. tokens_test.go runs it.
import assert from "node:assert/strict";
import * as oidc from "openid-client";
import { Browser, options } from "./harness.mjs";

const server = new URL(process.argv[2]);
assert.equal((await fetch(server, { method: "POST" })).status, 401);
const about = await (await fetch(new URL(`/.well-known/oauth-protected-resource${server.pathname}`, server))).json();
assert.equal(about.resource, server.href);
const { resource } = about;
const scope = about.scopes_supported.join(" ");

const config = await oidc.dynamicClientRegistration(new URL(about.authorization_servers[0]), {
  client_name: "Assistant", redirect_uris: ["http://localhost/callback"], scope,
  grant_types: ["authorization_code", "refresh_token"], response_types: ["code"], token_endpoint_auth_method: "none",
}, oidc.None(), { ...options, algorithm: "oauth2" });

const pkceCodeVerifier = oidc.randomPKCECodeVerifier();
const back = await new Browser().visit(oidc.buildAuthorizationUrl(config, {
  redirect_uri: "http://localhost:33418/callback", scope, resource,
  code_challenge: await oidc.calculatePKCECodeChallenge(pkceCodeVerifier), code_challenge_method: "S256",
}));
const first = await oidc.authorizationCodeGrant(config, back, { pkceCodeVerifier }, { resource });

// Refreshing with a key also has the server check a proof from this library.
const DPoP = oidc.getDPoPHandle(config, await oidc.randomDPoPKeyPair());
const second = await oidc.refreshTokenGrant(config, first.refresh_token, { resource }, { DPoP });
assert.equal((await oidc.fetchProtectedResource(config, first.access_token, server, "POST")).status, 200);
const answer = await oidc.fetchProtectedResource(config, second.access_token, server, "POST", undefined, undefined, { DPoP });
console.log(await answer.text());
