// Carries the name that was typed on the sign-in page to the pages that ask for it again.
"use strict";

document.addEventListener("click", (event) => {
  const link = event.target.closest('a[href^="/forgot-password"], a[href^="/login/link"]');
  const name = document.querySelector('input[name="username"]')?.value.trim();
  if (!link || !name) return;
  const address = new URL(link.href);
  address.searchParams.set("login_hint", name);
  link.setAttribute("href", address.pathname + address.search);
});
