// What the parts of the form are made with. `editing` has the form's `change` and `showNotes`, and the market's `index`.

import { button, h } from "./dom.js";
import { title, words } from "./format.js";
import { importDialog } from "./import-dialog.js";
import { locOf, store } from "./inputs.js";

export const part = (name, path, actions, ...content) =>
  h(
    "section",
    { class: "part", "data-loc": path && locOf(path) },
    h("div", { class: "heading" }, h("h2", {}, name), actions),
    content,
  );

/** A button that opens the import dialog, and a handler that does so when several cells are pasted into one. */
export function importing(kind, id, { change, showNotes, index }, use, text = "Import…") {
  const onRead = (reading) => {
    change(() => use(reading), `#import-${id}`);
    showNotes(reading.notes);
  };
  const open = (cells) => importDialog(kind, onRead, { cells, index: typeof index === "string" ? index : undefined });
  const onpaste = (event) => {
    const cells = event.clipboardData.getData("text");
    if (!event.target.closest(".sheet") || !/[\t\n]/.test(cells.trim())) return;
    event.preventDefault();
    open(cells);
  };
  return { opener: button(text, () => open(), { id: `import-${id}`, "aria-label": `Import ${words(id)}` }), onpaste };
}

/** A box to tick for each of the `names` that the request's list may hold. An item may be an object with its `name`. */
export function checkList(request, field, names) {
  const nameOf = (item) => item.name ?? item;
  const items = () => [request[field] ?? []].flat();
  const boxes = names.map((name) =>
    h("input", { type: "checkbox", value: name, checked: items().some((item) => nameOf(item) === name) }),
  );
  const oninput = ({ target }) => {
    if (!boxes.includes(target)) return;
    const others = items().filter((item) => nameOf(item) !== target.value);
    const chosen = target.checked ? [...others, target.value] : others;
    store(request, field, chosen.length ? chosen : undefined);
  };
  return h(
    "div",
    { class: "checks", role: "group", "aria-label": title(field), "data-loc": locOf([field]), oninput },
    boxes.map((box) => h("label", { class: "inline" }, box, title(box.value))),
  );
}
