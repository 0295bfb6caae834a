// Runs the passkey forms. Each sits in a hidden [data-passkey] element that holds its
// challenge, and posts the browser's answer like any other form.
"use strict";

(() => {
  if (!window.PublicKeyCredential) return;
  const texts = JSON.parse(document.currentScript.dataset.texts);

  const decode = (text) => Uint8Array.from(atob(text.replaceAll("-", "+").replaceAll("_", "/")), (c) => c.charCodeAt(0));
  const encode = (bytes) => btoa(Array.from(new Uint8Array(bytes), (b) => String.fromCharCode(b)).join(""))
    .replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");

  function readOptions(json) {
    const options = JSON.parse(json);
    options.challenge = decode(options.challenge);
    for (const named of [options.user ?? [], options.allowCredentials ?? [], options.excludeCredentials ?? []].flat()) {
      named.id = decode(named.id);
    }
    return options;
  }

  function describe({ id, rawId, type, response }) {
    const parts = { transports: response.getTransports?.() };
    for (const name of ["clientDataJSON", "attestationObject", "authenticatorData", "signature", "userHandle"]) {
      if (response[name]) parts[name] = encode(response[name]);
    }
    return JSON.stringify({ id, rawId: encode(rawId), type, response: parts });
  }

  function explain(form, error) {
    form.querySelector(".alert")?.remove();
    const note = Object.assign(document.createElement("div"), { className: "alert danger", role: "alert" });
    note.textContent = error.name === "InvalidStateError" ? texts.known : texts.unused;
    form.prepend(note);
  }

  for (const note of document.querySelectorAll("[data-without-passkeys]")) note.hidden = true;

  for (const holder of document.querySelectorAll("[data-passkey]")) {
    const { passkey: operation, options, ceremony } = holder.dataset;
    const form = holder.querySelector("form");
    holder.hidden = false;
    form.addEventListener("submit", async (event) => {
      event.preventDefault();
      try {
        const credential = describe(await navigator.credentials[operation]({ publicKey: readOptions(options) }));
        for (const [name, value] of Object.entries({ ceremony, credential })) {
          form.append(Object.assign(document.createElement("input"), { type: "hidden", name, value }));
        }
        form.submit();
      } catch (error) {
        explain(form, error);
      }
    });
  }
})();
