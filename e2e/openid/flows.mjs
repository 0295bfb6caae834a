// Every flow that both Realmgate and openid-client support. openid_client_test.go runs it.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as oidc from "openid-client";
import { Browser, admin, callback, commands, guide, issuer, options, register, signIn } from "./harness.mjs";

const exchange = "urn:ietf:params:oauth:grant-type:token-exchange";
const resource = "ppos:control";
// The service guide adds the resource that the other flows use too.
const byCurl = await commands("service");
const scheduler = await guide("service");
const service = { GrantTypes: ["client_credentials"], Audiences: [resource], Scopes: ["jobs:read"] };
const inspector = await register({ GrantTypes: [], Audiences: [resource] });

test("discovery by RFC 8414", async () => {
  const config = await oidc.discovery(issuer, "any", undefined, undefined, { ...options, algorithm: "oauth2" });
  assert.ok(config.serverMetadata().supportsPKCE());
});

for (const [name, settings, authentication] of [
  ["Basic", {}, oidc.ClientSecretBasic],
  ["post, ES256 and opaque tokens", { IdTokenAlg: "ES256", AccessTokenFormat: "opaque" }, oidc.ClientSecretPost],
  ["a public client", { Type: "public" }, oidc.None],
]) {
  test(`code, userinfo, refresh and revocation with ${name}`, async () => {
    const config = await register(settings, authentication);
    const first = await signIn(config, { scope: "openid profile email" });
    const { sub } = first.claims();
    assert.equal((await oidc.fetchUserInfo(config, first.access_token, sub)).preferred_username, "admin");
    const second = await oidc.refreshTokenGrant(config, first.refresh_token);
    assert.equal(second.claims().sub, sub);

    await oidc.tokenRevocation(config, second.refresh_token);
    await assert.rejects(oidc.refreshTokenGrant(config, second.refresh_token), { error: "invalid_grant" });
    await assert.rejects(oidc.fetchUserInfo(config, second.access_token, sub), (e) => e.cause[0].parameters.error === "invalid_token");
  });
}

test("form_post, consent, prompt, max_age and logout", async () => {
  const config = await register({ RequireConsent: true, PostLogoutRedirectUris: [callback] });
  const browser = new Browser();
  await assert.rejects(signIn(config, { prompt: "none" }, { browser }), { error: "login_required" });
  const first = await signIn(config, { response_mode: "form_post" }, { browser });
  assert.deepEqual(browser.pages.splice(0), ["/login", "/connect/authorize", "/connect/consent"]);
  await signIn(config, { prompt: "none", id_token_hint: first.id_token }, { browser });
  const last = await signIn(config, { max_age: "0" }, { browser, maxAge: 0 });
  assert.deepEqual(browser.pages.splice(0), ["/login"]);

  const back = await browser.visit(oidc.buildEndSessionUrl(config, { id_token_hint: last.id_token, post_logout_redirect_uri: callback, state: "s" }));
  assert.equal(back.url, `${callback}?state=s`);
  await assert.rejects(signIn(config, { prompt: "none" }, { browser }), { error: "login_required" });
});

test("private_key_jwt, a resource and introspection", async () => {
  const { publicKey, privateKey } = await oidc.randomDPoPKeyPair("PS256");
  const { kty, n, e } = await crypto.subtle.exportKey("jwk", publicKey);
  const config = await register({ ...service, Jwks: JSON.stringify({ keys: [{ kty, n, e }] }) }, () => oidc.PrivateKeyJwt(privateKey));
  const { access_token } = await oidc.clientCredentialsGrant(config, { resource });
  const { active, aud, scope } = await oidc.tokenIntrospection(inspector, access_token);
  assert.deepEqual({ active, aud, scope }, { active: true, aud: [resource], scope: "jobs:read" });
  await assert.rejects(oidc.clientCredentialsGrant(config, { scope: "jobs:write" }), { error: "invalid_scope" });
  await oidc.tokenRevocation(config, access_token);
  assert.deepEqual(await oidc.tokenIntrospection(config, access_token), { active: false });
});

test("pushed requests with DPoP", async () => {
  const config = await register({ Type: "public", RequirePar: true, RequireDpop: true }, oidc.None);
  const handle = async () => ({ DPoP: oidc.getDPoPHandle(config, await oidc.randomDPoPKeyPair()) });
  const [own, other] = [await handle(), await handle()];
  await assert.rejects(signIn(config, {}, own), { error: "invalid_request" });
  const tokens = await signIn(config, { prompt: "login" }, { build: oidc.buildAuthorizationUrlWithPAR, ...own });
  assert.equal(tokens.token_type, "dpop");

  const { sub } = tokens.claims();
  await oidc.fetchUserInfo(config, tokens.access_token, sub, own);
  await assert.rejects(oidc.fetchUserInfo(config, tokens.access_token, sub), { status: 401 });
  await assert.rejects(oidc.fetchUserInfo(config, tokens.access_token, sub, other), { status: 401 });
  await assert.rejects(oidc.refreshTokenGrant(config, tokens.refresh_token, undefined, other), { error: "invalid_grant" });
  await oidc.refreshTokenGrant(config, tokens.refresh_token, undefined, own);
});

test("token exchange", async () => {
  const scopes = ["openid", "jobs:read", "jobs:write"];
  const app = await register({ Audiences: [resource], Scopes: scopes });
  const config = await register({ GrantTypes: [exchange], Audiences: [resource], Scopes: scopes });
  const subject = await signIn(app, { scope: scopes.join(" ") });
  const { access_token } = await oidc.genericGrantRequest(config, exchange, {
    subject_token: subject.access_token, subject_token_type: "urn:ietf:params:oauth:token-type:access_token", scope: "jobs:read",
  });
  const { sub, scope, act } = await oidc.tokenIntrospection(inspector, access_token);
  assert.deepEqual([sub, scope, act.sub], [subject.claims().sub, "jobs:read", config.clientMetadata().client_id]);
});

test("the admin API as a protected resource", async () => {
  const config = await register({ GrantTypes: ["client_credentials"], AdminRoles: ["global:read"] });
  const { access_token } = await oidc.clientCredentialsGrant(config, { resource: `${issuer.origin}/api` });
  assert.equal((await oidc.fetchProtectedResource(config, access_token, new URL("/api/admin/clients", issuer), "GET")).status, 200);
});

test("dynamic registration", async () => {
  await admin("PATCH", "registration", { Mode: "open" });
  const config = await oidc.dynamicClientRegistration(issuer, { redirect_uris: [callback], token_endpoint_auth_method: "none" }, oidc.None(), options);
  const browser = new Browser();
  await signIn(config, {}, { browser });
  assert.deepEqual(browser.pages, ["/login", "/connect/authorize"], "it always needs consent");
});

test("the web app guide", async () => {
  const home = "https://invoices.example.com/";
  await commands("README");
  const [app, browser, session] = [await guide("README"), new Browser(), {}];
  assert.equal((await app.finish(session, await browser.visit(await app.begin(session)))).preferred_username, "admin");
  await app.refresh(session);
  assert.equal((await browser.visit(app.signOut(session))).url, home);
  await assert.rejects(app.refresh(session), { error: "invalid_grant" });
});

test("the single-page app guide", async () => {
  await commands("spa");
  await admin("PATCH", "clients/dashboard", { AccessTokenSeconds: 20 });
  const stored = new Map();
  globalThis.sessionStorage = { setItem: (k, v) => stored.set(k, v), getItem: (k) => stored.get(k), removeItem: (k) => stored.delete(k) };
  globalThis.location = { assign(url) { this.href = url; } };
  globalThis.history = { replaceState() {} };
  const app = await guide("spa");
  await app.signIn();
  location.href = (await new Browser().visit(location.href)).url;
  assert.equal((await app.finish()).preferred_username, "admin");
  const [a, b] = await Promise.all([app.accessToken(), app.accessToken()]);
  assert.equal(a, b);
  assert.notEqual(await app.accessToken(), a);
});

test("the command-line guide, by loopback and by device code", async () => {
  await commands("cli");
  const tool = await guide("cli");
  const byBrowser = await tool.withBrowser(async (url) => fetch(await new Browser().visit(url)));
  const byCode = await tool.withCode((url, user_code) => new Browser().visit(url, undefined, { user_code }));
  assert.equal(byCode.claims().sub, byBrowser.claims().sub);
  assert.ok(byCode.refresh_token && byBrowser.refresh_token);
});

test("the service guide", async () => {
  assert.equal((await oidc.tokenIntrospection(inspector, byCurl.access_token)).scope, "jobs:read");
  const token = await scheduler.accessToken();
  assert.equal(await scheduler.accessToken(), token);
  assert.equal((await oidc.tokenIntrospection(inspector, token)).sub, "scheduler");
});
