// Runs oidc-provider on a free loopback port, prints its issuer, and exits when its input ends.
import { generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import Provider from "oidc-provider";

const [clientId, clientSecret, redirectUri, logoutUri] = process.argv.slice(1);
console.info = console.error;
const server = createServer().listen(0, "127.0.0.1");
await once(server, "listening");
const issuer = `http://127.0.0.1:${server.address().port}`;

// The stock pages load fonts from the internet.
const page = (body) => `<!doctype html><html lang="en"><title>Partner</title><link rel="icon" href="data:,">${body}</html>`;

const provider = new Provider(issuer, {
  clients: [{ client_id: clientId, client_secret: clientSecret, redirect_uris: [redirectUri], post_logout_redirect_uris: [logoutUri] }],
  jwks: { keys: [generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ format: "jwk" })] },
  cookies: { keys: [clientSecret] },
  pkce: { required: () => true },
  claims: { email: ["email", "email_verified"], profile: ["preferred_username", "given_name", "roles"] },
  findAccount: (_, name) => ({
    accountId: name,
    claims: () => ({
      sub: name, preferred_username: name, given_name: "Pat", roles: name.split("-"),
      email: `${name}@partner.example`, email_verified: true,
    }),
  }),
  async loadExistingGrant({ oidc }) {
    const grant = new provider.Grant({ clientId, accountId: oidc.session.accountId });
    grant.addOIDCScope("openid email profile");
    await grant.save();
    return grant;
  },
  renderError(ctx, out) {
    ctx.body = JSON.stringify(out);
  },
  features: {
    devInteractions: { enabled: false },
    rpInitiatedLogout: {
      logoutSource(ctx, form) {
        ctx.body = page(`${form}<button form="op.logoutForm" name="logout" value="yes">Leave Partner</button>`);
      },
    },
  },
});

const protocol = provider.callback();
server.on("request", async (req, res) => {
  if (!req.url.startsWith("/interaction/")) return protocol(req, res);
  if (req.method === "GET") {
    res.setHeader("Content-Type", "text/html");
    return res.end(page(`<form method="post">Partner login <input name="login"><button>Continue</button></form>`));
  }
  const accountId = new URLSearchParams(await text(req)).get("login");
  await provider.interactionFinished(req, res, { login: { accountId } });
});

console.log(issuer);
process.stdin.on("end", () => process.exit()).resume();
