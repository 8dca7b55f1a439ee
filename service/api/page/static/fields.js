// An editor for any object of the request, made from its schema.

import { button, h, labelled, put, select } from "./dom.js";
import { inUnit, pretty, title, words } from "./format.js";
import { bind, locOf, store, textInput, unitOf } from "./inputs.js";
import { allows, branches, choices, isObject, itemsOf, objects, shapeOf, typesOf } from "./schema.js";

const OWN = "(own)";
const MAX_FIELDSETS = 12; // a longer list is easier to read as JSON

/** Shows the fields that are given, required or in `always`, and offers the rest. Those in `skip` are left to the caller. */
export function objectEditor(value, node, path, { always = [], skip = [], onRedraw } = {}) {
  const editor = h("div", { class: "fields", "data-loc": locOf(path) });
  const added = new Set(always);
  const setAside = {}; // arrow keys pass through other types, which must not cost the fields of this one

  function draw(focusOn) {
    const shape = shapeOf(node, value);
    const names = [...new Set(["id", "type", ...always, ...(shape.required ?? []), ...Object.keys(shape.properties)])];
    const offered = names.filter((name) => name in shape.properties && !skip.includes(name));
    const shown = offered.filter((name) => name in value || added.has(name) || shape.required?.includes(name));
    const others = offered.filter((name) => !shown.includes(name));
    const redraw = (name) => {
      if (name === "type") {
        const { properties } = shapeOf(node, value);
        for (const [key, each] of Object.entries({ ...setAside, ...value })) {
          store(value, key, key in properties ? each : undefined);
          store(setAside, key, key in properties ? undefined : each);
        }
      }
      added.add(name);
      draw(name);
      onRedraw?.();
      editor.dispatchEvent(new Event("input", { bubbles: true }));
    };
    const schemaOf = (name) =>
      name === "type" && typesOf(node).length ? { enum: typesOf(node) } : shape.properties[name];
    const more = select([["", "Add…"], ...others.map((name) => [name, title(name)])], "", {
      onchange: () => redraw(more.value),
    });
    put(
      editor,
      shown.map((name) => field(value, name, schemaOf(name), [...path, name], shape.required?.includes(name), redraw)),
      others.length > 0 && labelled("More fields", more, "more"),
    );
    if (focusOn) {
      const found = [...editor.querySelectorAll("[data-loc]")].find(
        (each) => each.dataset.loc === locOf([...path, focusOn]),
      );
      const lastAdded = found?.querySelector(":scope > fieldset:last-of-type");
      ((lastAdded ?? found)?.querySelector("input, select") ?? found?.querySelector("button") ?? found)?.focus();
    }
  }

  draw();
  return editor;
}

/** What a menu shows while nothing is chosen. */
function blankText(node, required) {
  if (required) return "Choose…";
  if (typeof node.default === "boolean") return node.default ? "(yes)" : "(no)";
  return node.default != null && !isObject(node.default) ? `(${words(node.default)})` : "(default)";
}

function field(owner, name, node, path, required, redraw) {
  const value = owner[name];
  const common = { "data-loc": locOf(path), title: node.description };
  const choose = (options, chosen, read, reshapes) => {
    const blank = required && chosen != null ? [] : [["", blankText(node, required)]];
    const unknown =
      chosen == null || options.some(([option]) => option === String(chosen)) ? [] : [[String(chosen), String(chosen)]];
    const control = bind(select([...blank, ...options, ...unknown], String(chosen ?? ""), common), owner, name, read);
    if (reshapes) control.addEventListener("change", () => redraw(name));
    return labelled(title(name), control);
  };
  const listed = choices(node).map((option) => [String(option), words(option)]);

  // A field that takes a number or an object, such as a notional or its steps, is a number unless it is JSON already.
  const isNumberOrObject = objects(node).length > 0 && allows(node, "number");
  if (isNumberOrObject)
    return isObject(value) ? jsonField(owner, name, node, path) : textField(owner, name, node, path, required);

  if (objects(node).length && isObject(value)) {
    const clear = () => {
      store(owner, name, undefined);
      redraw(name);
    };
    const reset =
      (!required || listed.length > 0) &&
      h("button", { type: "button", class: "small", "aria-label": `Clear ${words(name)}`, onclick: clear }, "Clear");
    return h("fieldset", {}, h("legend", {}, title(name), " ", reset), objectEditor(value, node, path));
  }
  if (typesOf(node).length)
    return choose(
      typesOf(node).map((type) => [type, words(type)]),
      null,
      (type) => ({ type }),
      true,
    );
  if (objects(node).length)
    return choose([...listed, [OWN, "Describe…"]], value, (text) => (text === OWN ? {} : text), true);
  if (allows(node, "boolean"))
    return choose(
      [
        ["true", "yes"],
        ["false", "no"],
      ],
      value,
      (text) => text === "true",
    );
  if (listed.length && branches(node).every((each) => each.enum || "const" in each)) {
    const read = (text) => choices(node).find((option) => String(option) === text) ?? text;
    return choose(listed, value, read, name === "type" || name === "vol_type");
  }

  const item = itemsOf(node);
  const isShortList =
    value === undefined || (Array.isArray(value) && value.length <= MAX_FIELDSETS && value.every(isObject));
  if (objects(item).length && isShortList) return listField(owner, name, item, path, redraw);
  const isNested = allows(node, "array") && (!item || allows(item, "array") || allows(item, "object"));
  if (allows(node, "object") || isNested) return jsonField(owner, name, node, path);
  return textField(owner, name, node, path, required);
}

/** A list of objects, such as a deal's legs or calls, each with its own fields. */
function listField(owner, name, item, path, redraw) {
  const list = owner[name] ?? [];
  const replace = (items) => {
    store(owner, name, items.length ? items : undefined);
    redraw(name);
  };
  const fieldsets = list.map((value, k) => {
    const label = `${title(name)} ${k + 1}`;
    const remove = button("Remove", () => replace(list.toSpliced(k, 1)), {
      class: "small",
      "aria-label": `Remove ${words(name)} ${k + 1}`,
    });
    return h("fieldset", {}, h("legend", {}, label, " ", remove), objectEditor(value, item, [...path, k]));
  });
  const [type] = typesOf(item);
  const add = button(`Add to ${words(name)}`, () => replace([...list, type ? { type } : {}]), { class: "small" });
  return h("div", { class: "field long quotes", "data-loc": locOf(path) }, fieldsets, add);
}

function jsonField(owner, name, node, path) {
  const attributes = { "data-loc": locOf(path), title: node.description, rows: 3, spellcheck: "false" };
  const area = h("textarea", attributes, owner[name] === undefined ? "" : pretty(owner[name]));
  return labelled(`${title(name)} (JSON, in decimals)`, bind(area, owner, name, JSON.parse), "long");
}

function textField(owner, name, node, path, required) {
  const item = itemsOf(node);
  const takes = (type) => allows(node, type) || allows(item, type);
  const unit = unitOf(name, owner);
  const unsaid = required || name === "id" ? null : "(default)";
  const input = textInput(owner, name, path, {
    unit,
    numeric: takes("number") || takes("integer"),
    takesWords: takes("string"),
    list: item && (branches(node).length > 1 ? "may" : "always"),
    title: node.description?.replace(/,? as a decimal/i, ""),
    placeholder: typeof node.default === "number" ? inUnit(node.default, unit) : (node.default ?? unsaid),
  });
  const isLong = name === "coupon" || Array.isArray(owner[name]);
  return labelled(title(name) + (unit.sign && ` (${unit.sign})`), input, isLong ? "long" : "");
}
