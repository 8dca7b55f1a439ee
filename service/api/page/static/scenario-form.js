// The form's parts for scenarios: the named ladders, the levels of value at risk, and a history to take moves from.

import { button, h } from "./dom.js";
import { objectEditor } from "./fields.js";
import { fixed, title, words } from "./format.js";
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

/** A history has too many numbers to edit, so each table is only described. There is one for each kind of quote. */
function historyPart(request, node, editing) {
  const history = isObject(request.history) ? request.history : {};
  const tables = TABLES.filter((name) => history[name] || request.market[name]);
  const openers = tables.map((name) => {
    const use = ({ value }) => {
      if (!request.history) request.value_at_risk ??= USUAL_LEVELS.slice();
      request.history = { ...history, [name]: value };
    };
    return importing("history", `history_of_${name}`, editing, use, `${title(name)}…`).opener;
  });
  const given = tables.filter((name) => history[name]);
  const lines = given.map((name) => {
    const remove = () => {
      store(history, name, undefined);
      if (given.length > 1) return;
      delete request.history;
      if (!request.scenarios) delete request.value_at_risk;
    };
    const clear = button("Clear", () => editing.change(remove, `#import-history_of_${name}`), {
      class: "small",
      "aria-label": `Clear the history of ${words(name)}`,
    });
    const dates = Object.keys(history[name]).sort();
    const text = `${title(name)}: ${fixed(dates.length, 0)} days, from ${dates[0]} to ${dates.at(-1)} `;
    return h("div", { class: "muted", "data-loc": locOf(["history", name]) }, text, clear);
  });
  const rest = given.length
    ? objectEditor(history, node, ["history"], { always: ["days", "last"], skip: TABLES })
    : h("p", { class: "muted" }, "Import past curves or vols, and their changes become scenarios for value at risk.");
  return part("History", ["history"], openers, lines, rest);
}
