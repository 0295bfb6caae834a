const { issuer, app_id } = await (await fetch("/config.json")).json();
const REFRESH_AHEAD_MS = 60_000;
const RETRY_MS = 15_000;
const GIVE_UP_MS = 3_600_000;
let timer;

const show = (text) => { document.getElementById("status").textContent = text; };
const stored = () => JSON.parse(sessionStorage.getItem("tokens"));

// trade posts a code or a refresh token, and keeps the tokens that come back.
// It forgets them on a refusal, and throws when trying again could help.
async function trade(path, body) {
  const response = await fetch(issuer + path, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });
  if (response.status === 401) return sessionStorage.removeItem("tokens");
  if (!response.ok) throw new Error(`${path} answered ${response.status}`);
  // Counting from now, and not from the token's exp, works with a wrong clock too.
  sessionStorage.setItem("tokens", JSON.stringify({ ...await response.json(), expires: Date.now() + 900_000 }));
}

// Calls must not overlap: a refresh token that is sent twice ends the sign-in.
async function keepSignedIn() {
  clearTimeout(timer);
  try {
    if (stored() && stored().expires - Date.now() <= REFRESH_AHEAD_MS) {
      await trade("/auth/refresh", { refresh_token: stored().refresh_token });
    }
    if (!stored()) return show("Signed out. Open this app from your list of apps.");
    const response = await fetch("/api/me", { headers: { Authorization: `Bearer ${stored().access_token}` } });
    if (!response.ok) throw new Error(`/api/me answered ${response.status}`);
    const me = await response.json();
    show(`Signed in as ${me.sub} with ${me.roles.join(", ")}`);
    timer = setTimeout(keepSignedIn, stored().expires - Date.now() - REFRESH_AHEAD_MS);
  } catch (error) {
    // Once an app is deleted its origin gets no CORS headers, and the refusal looks like an outage.
    if (stored()?.expires < Date.now() - GIVE_UP_MS) sessionStorage.removeItem("tokens");
    show(`Trying again shortly: ${error.message}`);
    timer = setTimeout(keepSignedIn, RETRY_MS);
  }
}

const address = new URL(location);
const code = address.searchParams.get("code");
if (code) {
  // A code works once, so it leaves the address before a reload could send it again.
  address.searchParams.delete("code");
  address.searchParams.delete("app_id");
  history.replaceState(null, "", address);
  sessionStorage.removeItem("tokens");
  await trade("/auth/apps/exchange-code", { code, app_id }).catch(console.warn);
}
await keepSignedIn();
