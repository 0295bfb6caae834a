// What the flows share: the realm under test, its admin API, and a person's browser.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import dns from "node:dns";
import { readFile } from "node:fs/promises";
import { promisify } from "node:util";
import * as oidc from "openid-client";

export const issuer = new URL(process.env.ISSUER);
export const callback = "https://app.example.com/callback";
export const options = { execute: [oidc.allowInsecureRequests, oidc.enableNonRepudiationChecks], timeout: 120 };

// Node does not resolve *.localhost, and these tests need no other name.
dns.lookup = (host, ...rest) => {
  const done = rest.pop();
  if (host !== issuer.hostname && host !== "127.0.0.1") return done(new Error(`unexpected lookup of ${host}`));
  return rest[0]?.all ? done(null, [{ address: "127.0.0.1", family: 4 }]) : done(null, "127.0.0.1", 4);
};

export async function admin(method, path, body) {
  const response = await fetch(new URL(`/api/admin/${path}`, issuer), {
    method, body: JSON.stringify(body),
    headers: { "Content-Type": "application/json", Cookie: process.env.ADMIN_COOKIE, "X-CSRF-Token": process.env.ADMIN_CSRF },
  });
  assert.ok(response.ok, await response.clone().text());
  return response.json();
}

// register adds a client and returns the library's configuration for it.
export async function register(settings = {}, authentication = oidc.ClientSecretBasic) {
  const client = await admin("POST", "clients", { RedirectUris: [callback], ...settings });
  const metadata = { id_token_signed_response_alg: client.IdTokenAlg };
  return oidc.discovery(issuer, client.ClientId, metadata, authentication(client.ClientSecret), options);
}

// blocksOf returns the code in one language on a page under docs/apps, aimed at the realm under test.
async function blocksOf(name, language) {
  const page = await readFile(new URL(`../../docs/apps/${name}.md`, import.meta.url), "utf8");
  return [...page.matchAll(new RegExp("```" + language + "\n(.*?)```", "gs"))].map(([, code]) => code.replaceAll("http://acme.localhost:8080", issuer.origin));
}

// commands runs the curl lines of a guide and returns the last answer. Like a reader,
// it keeps a client's secret in CLIENT_SECRET.
export async function commands(name) {
  const strict = `curl() { command curl --noproxy "*" --fail-with-body -sS -w "\\n" "$@"; }\n`;
  let answer;
  for (const block of await blocksOf(name, "sh")) {
    const { stdout } = await promisify(execFile)("sh", ["-ec", strict + block]);
    answer = JSON.parse(stdout.trim().split("\n").at(-1));
    if (answer.ClientSecret) process.env.CLIENT_SECRET = answer.ClientSecret;
  }
  return answer;
}

// guide runs the JavaScript of a guide.
export async function guide(name) {
  const [block] = await blocksOf(name, "js");
  const code = block.replace('"openid-client"', JSON.stringify(import.meta.resolve("openid-client")));
  return import(`data:text/javascript,${encodeURIComponent(code)}`);
}

const entities = { "&amp;": "&", "&#34;": '"', "&#39;": "'", "&#43;": "+", "&lt;": "<", "&gt;": ">" };
const unescape = (html) => html.replace(/&[#\w]+;/g, (entity) => entities[entity]);

// Browser is the admin at a browser. They sign in, and allow whatever is asked.
export class Browser {
  #cookies = new Map();
  // pages lists the paths of the pages that were shown.
  pages = [];

  // visit returns the Request with which the browser would leave the issuer, or
  // nothing if it ends on a page without a form.
  async visit(url, body, typed = {}) {
    url = new URL(url);
    if (url.origin !== issuer.origin) return new Request(url, { method: body ? "POST" : "GET", body });
    const response = await fetch(url, {
      method: body ? "POST" : "GET", body, redirect: "manual", headers: { Cookie: [...this.#cookies.values()].join("; ") },
    });
    for (const cookie of response.headers.getSetCookie()) this.#cookies.set(cookie.split("=")[0], cookie.split(";")[0]);
    const html = await response.text();
    if (response.headers.has("Location")) return this.visit(new URL(response.headers.get("Location"), url), undefined, typed);
    assert.equal(response.status, 200, html);
    assert.ok(this.pages.push(url.pathname) < 20, `going round in circles: ${this.pages}`);

    const [, action, fields] = html.match(/<form [^>]*action="([^"]*)"[^>]*>(.*?)<\/form>/s) ?? [];
    if (!action) return undefined;
    const answers = { username: "admin", password: process.env.ADMIN_PASSWORD, decision: "allow", ...typed };
    const form = new URLSearchParams();
    for (const [tag, name] of fields.matchAll(/<(?:input|button) [^>]*name="([^"]*)"[^>]*>/g)) {
      form.set(name, answers[name] ?? unescape(tag.match(/ value="([^"]*)"/)?.[1] ?? ""));
    }
    return this.visit(new URL(unescape(action), url), form, typed);
  }
}

// signIn runs the code flow with PKCE, state and nonce.
export async function signIn(config, parameters = {}, { browser = new Browser(), build = oidc.buildAuthorizationUrl, DPoP, maxAge } = {}) {
  const checks = { pkceCodeVerifier: oidc.randomPKCECodeVerifier(), expectedState: oidc.randomState(), expectedNonce: oidc.randomNonce(), maxAge };
  const url = await build(config, {
    redirect_uri: callback, scope: "openid", state: checks.expectedState, nonce: checks.expectedNonce,
    code_challenge: await oidc.calculatePKCECodeChallenge(checks.pkceCodeVerifier), code_challenge_method: "S256", ...parameters,
  }, { DPoP });
  return oidc.authorizationCodeGrant(config, await browser.visit(url), checks, undefined, { DPoP });
}
