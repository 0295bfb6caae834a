// Finds and works a page's controls. The file is one expression.
(() => {
  const tidy = (text) => (text ?? "").replace(/\s+/g, " ").trim();
  const visible = (selector) => [...document.querySelectorAll(selector)].filter((e) => e.checkVisibility());
  const announce = (field) => ["input", "change"].forEach((type) => field.dispatchEvent(new Event(type, { bubbles: true })));

  function named(selector, name) {
    const all = visible(selector);
    const found = all.filter((e) => e.name === name && !e.matches(":disabled") && !e.readOnly);
    if (!found.length) throw new Error(`no such field that can be changed; the page has: ${all.map((e) => e.name).join(", ")}`);
    return found;
  }

  function tick(checked, name, values) {
    const boxes = named("input[type=checkbox], input[type=radio]", name);
    if (!values.length && boxes.length > 1) throw new Error(`name one of: ${boxes.map((e) => e.value).join(", ")}`);
    for (const value of values.length ? values : [boxes[0].value]) {
      const box = boxes.find((e) => e.value === value || [...e.labels].some((label) => tidy(label.innerText) === value));
      if (!box) throw new Error(`${value} is not among: ${boxes.map((e) => e.value).join(", ")}`);
      if (box.checked !== checked) box.click();
    }
  }

  return {
    fill(name, value) {
      const [field] = named("input, textarea", name);
      field.focus();
      field.value = value;
      announce(field);
    },
    check: (name, ...values) => tick(true, name, values),
    uncheck: (name, ...values) => tick(false, name, values),
    select(name, wanted) {
      const [list] = named("select", name);
      const option = [...list.options].find((e) => e.value === wanted || tidy(e.text) === wanted);
      if (!option) throw new Error(`${wanted} is not among: ${[...list.options].map((e) => e.text).join(", ")}`);
      option.selected = true;
      announce(list);
    },
    locate(text) {
      const names = (e) => [e.matches("input") ? e.value : e.textContent, e.innerText, e.ariaLabel].map(tidy);
      const controls = ["button, input[type=submit], [role=button]", "a[href], summary"].flatMap(visible);
      const all = [...new Set([...controls.filter((e) => e.closest(":popover-open")), ...controls])];
      const target = all.find((e) => names(e).includes(text)) ?? all.find((e) => names(e).some((name) => name.includes(text)));
      if (!target) throw new Error(`no such button or link; the page has: ${all.map((e) => names(e).find(Boolean)).join(" | ")}`);
      if (target.matches(":disabled")) throw new Error("it is disabled");
      target.scrollIntoView({ block: "center", inline: "center", behavior: "instant" });
      const box = [...target.getClientRects()].find((r) => r.width && r.height) ?? target.getBoundingClientRect();
      const [X, Y] = [box.x + box.width / 2, box.y + box.height / 2];
      if (!target.contains(document.elementFromPoint(X, Y))) throw new Error("it is covered or off the screen");
      return { X, Y };
    },
    value(selector) {
      const e = document.querySelector(selector);
      if (!e) throw new Error("no such element");
      return e.matches("input, textarea, select") ? e.value : e.textContent.trim();
    },
  };
})()
