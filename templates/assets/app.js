// Conveniences only: every page works without this file.
"use strict";

(() => {
  const texts = JSON.parse(document.currentScript.dataset.texts);
  const all = (selector, root = document) => [...root.querySelectorAll(selector)];
  const announce = (message) => { document.getElementById("announcer").textContent = message; };

  for (const button of all("[data-copy]")) {
    const source = document.getElementById(button.dataset.copy);
    button.hidden = false;
    button.addEventListener("click", async () => {
      try {
        await navigator.clipboard.writeText(source.textContent);
      } catch {
        // Plain http has no clipboard API, and the browser may refuse it.
        getSelection().selectAllChildren(source);
        if (!document.execCommand("copy")) {
          announce(texts.selected);
          return;
        }
      }
      announce(texts.copied);
      button.classList.add("copied");
      setTimeout(() => { button.classList.remove("copied"); announce(""); }, 2000);
    });
  }

  // A full admin's sidebar is taller than most windows.
  const here = document.querySelector(".sidebar [aria-current]");
  if (here?.offsetTop > innerHeight - 60) here.closest(".sidebar").scrollTop = here.offsetTop - innerHeight / 2;

  // Times are in the page's language, as the browser's own region writes them.
  const { lang } = document.documentElement;
  const regional = navigator.languages.find((tag) => !lang.includes("-") && tag.startsWith(`${lang}-`));
  const localTime = new Intl.DateTimeFormat(regional ?? lang, { dateStyle: "medium", timeStyle: "short" });
  for (const time of all("time[data-show=time]")) {
    time.title = time.dateTime;
    time.textContent = localTime.format(new Date(time.dateTime));
  }

  // On a phone, a table whose cells know their heading is stacked instead of scrolled.
  for (const table of all(".table")) {
    const headings = all("thead th", table).map((th) => (th.firstElementChild ? "" : th.textContent));
    for (const row of all("tbody tr", table)) {
      [...row.cells].forEach((cell, i) => { if (i > 0 && headings[i]) cell.dataset.label = headings[i]; });
    }
    table.classList.add("labelled");
  }

  // A colour input can't be empty, so the text field holds the value.
  for (const picker of all("[data-picks]")) {
    const field = document.getElementById(picker.dataset.picks);
    const follow = () => {
      const color = field.value || field.placeholder;
      if (/^#[0-9a-f]{6}$/i.test(color)) picker.value = color;
    };
    picker.hidden = false;
    picker.disabled = field.disabled || field.readOnly;
    picker.addEventListener("input", () => { field.value = picker.value; });
    field.addEventListener("input", follow);
    follow();
  }

  // The server takes a second click calmly. This spares it, and shows that the first was heard.
  // The button is not disabled, since the browser would then leave its name out of the post.
  const busyFor = 15000;
  const release = (form) => {
    form.removeAttribute("aria-busy");
    for (const button of [...form.elements].filter((element) => element.matches(".busy"))) {
      button.classList.remove("busy");
      button.removeAttribute("aria-disabled");
    }
  };
  document.addEventListener("submit", (event) => {
    const form = event.target;
    if (event.defaultPrevented || form.getAttribute("method") !== "post") return;
    if (form.hasAttribute("aria-busy")) {
      event.preventDefault();
      return;
    }
    form.setAttribute("aria-busy", "true");
    event.submitter?.classList.add("busy");
    event.submitter?.setAttribute("aria-disabled", "true");
    announce(texts.working);
    // The page stays if the person stops the request, or if the answer opens another program.
    // Sending an upload again would start it over, so that form only stops refusing.
    setTimeout(() => (form.querySelector("[type=file]") ? form.removeAttribute("aria-busy") : release(form)), busyFor);
  });
  addEventListener("pageshow", () => all("form").forEach(release));

  for (const dialog of all(".dialog")) {
    dialog.addEventListener("toggle", (event) => {
      if (event.newState === "open") dialog.querySelector("input:not([type=hidden]), button").focus();
    });
  }
})();
