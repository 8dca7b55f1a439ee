// The form's parts for scenarios: the named ladders, the levels of value at risk, and a history to take moves from.

import { button, h } from "./dom.js";
import { objectEditor } from "./fields.js";
import { currencyOf, fixed, title, words } from "./format.js";
import { locOf, store } from "./inputs.js";
import { checkList, importing, part } from "./parts.js";
import { choices, isObject, itemsOf } from "./schema.js";

const EDITED = ["value_at_risk", "scenarios", "scenarios_for"];
const TABLES = ["curve", "discount_curve", "swaptions", "caps", "caplets"];
const USUAL_LEVELS = [0.99, 0.975];

/** The fields of a request that these parts show. */
export const SCENARIO_FIELDS = [...EDITED, "ladders", "history"];

export function scenarioParts(request, schema, editing) {
  const { properties } = schema;
  const skip = Object.keys(properties).filter((name) => !EDITED.includes(name));
  return [
    part(
      "Scenarios",
      null,
      null,
      checkList(request, "ladders", choices(itemsOf(properties.ladders))),
      objectEditor(request, schema, [], { always: ["value_at_risk", "scenarios"], skip }),
    ),
    request.market && historyPart(request, properties.history, editing),
  ];
}

/** The tables that a history has or could have, in each currency. Each has its `path` in the history, and an `id`. */
function historyTables(history, market) {
  const others = [market.other_currencies ?? []].flat().filter(currencyOf);
  const holders = [
    ["", [], market],
    ...others.map((other) => [`${currencyOf(other)}_`, ["other_currencies", currencyOf(other)], other]),
  ];
  return holders.flatMap(([prefix, within, quoted]) =>
    TABLES.map((name) => {
      const path = [...within, name];
      return { id: prefix + name, path, days: path.reduce((holder, key) => holder?.[key], history) };
    }).filter(({ path, days }) => days || quoted[path.at(-1)]),
  );
}

/** Sets the value at a path, or with none removes it and any object that this leaves empty. */
function storeAt(owner, [key, ...rest], value) {
  if (!rest.length) return store(owner, key, value);
  owner[key] ??= {};
  storeAt(owner[key], rest, value);
  if (!Object.keys(owner[key]).length) delete owner[key];
}

/** A history has too many numbers to edit, so each table is only described. There is one for each kind of quote. */
function historyPart(request, node, editing) {
  const history = isObject(request.history) ? request.history : {};
  const tables = historyTables(history, request.market);
  const openers = tables.map(({ id, path }) => {
    const use = ({ value }) => {
      if (!request.history) request.value_at_risk ??= USUAL_LEVELS.slice();
      storeAt(history, path, value);
      request.history = history;
    };
    return importing("history", `history_of_${id}`, editing, use, `${title(id)}…`).opener;
  });
  const given = tables.filter(({ days }) => days);
  const lines = given.map(({ id, path, days }) => {
    const remove = () => {
      storeAt(history, path, undefined);
      if (given.length > 1 || history.fx) return;
      delete request.history;
      if (!request.scenarios) delete request.value_at_risk;
    };
    const clear = button("Clear", () => editing.change(remove, `#import-history_of_${id}`), {
      class: "small",
      "aria-label": `Clear the history of ${words(id)}`,
    });
    const dates = Object.keys(days).sort();
    const text = `${title(id)}: ${fixed(dates.length, 0)} days, from ${dates[0]} to ${dates.at(-1)} `;
    return h("div", { class: "muted", "data-loc": locOf(["history", ...path]) }, text, clear);
  });
  const always = ["days", "last", ...(request.market.other_currencies ? ["fx"] : [])];
  const rest =
    given.length || history.fx
      ? objectEditor(history, node, ["history"], { always, skip: [...TABLES, "other_currencies"] })
      : h("p", { class: "muted" }, "Import past curves or vols, and their changes become scenarios for value at risk.");
  return part("History", ["history"], openers, lines, rest);
}
