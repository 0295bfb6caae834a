// Narrows a long set of checkboxes to the ticked ones and those that match a search.
"use strict";

(() => {
  const texts = JSON.parse(document.currentScript.dataset.texts);
  const fill = (text, values) => text.replace(/\{([a-z]+)\}/g, (whole, name) => values[name] ?? whole);
  const mostMatches = 12;
  const plain = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();

  for (const picker of document.querySelectorAll(".picker:not([data-ready])")) {
    picker.dataset.ready = "";
    const search = picker.querySelector(".search input");
    const status = picker.querySelector("[role=status]");
    const choices = [...picker.querySelectorAll("label.check")].map((label) => ({
      label, box: label.control, text: plain(label.textContent), name: plain(label.querySelector("span span").textContent),
    }));
    let matches = [];

    const count = () => {
      const ticked = fill(texts.ticked, { number: choices.filter((choice) => choice.box.checked).length });
      const found = { shown: mostMatches, number: matches.length };
      if (search.value.trim() === "") status.textContent = ticked;
      else if (matches.length === 0) status.textContent = `${ticked} ${texts.nothing}`;
      else status.textContent = `${ticked} ${fill(matches.length > mostMatches ? texts.some : texts.found, found)}`;
    };
    const narrow = () => {
      const typed = plain(search.value).trim();
      const words = typed.split(/\s+/);
      matches = typed === "" ? [] : choices.filter((choice) => words.every((word) => choice.text.includes(word)));
      // A whole name must be within reach, however many others contain it.
      matches.sort((a, b) => (b.name === typed) - (a.name === typed));
      const shown = new Set(matches.slice(0, mostMatches));
      // A box that was unticked stays in sight until it is saved.
      for (const choice of choices) choice.label.hidden = !(choice.box.checked || choice.box.defaultChecked || shown.has(choice));
      count();
      if (matches.length > 0) matches[0].label.scrollIntoView({ block: "nearest" });
    };

    search.parentElement.hidden = status.hidden = false;
    search.addEventListener("input", narrow);
    search.addEventListener("keydown", (event) => {
      if (event.key !== "Enter") return;
      event.preventDefault(); // it would save the form
      matches[0]?.box.focus();
    });
    picker.addEventListener("change", count);
    addEventListener("pageshow", narrow); // Back restores the ticks after scripts have run
    narrow();
  }
})();
