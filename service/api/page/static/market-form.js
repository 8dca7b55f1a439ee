// The form's parts for a market or a model: its dates, curves, fixings and vols.

import { button, h, put } from "./dom.js";
import { objectEditor } from "./fields.js";
import { title, words } from "./format.js";
import { store } from "./inputs.js";
import { importing, part } from "./parts.js";
import { isObject, itemsOf, named, shapeOf } from "./schema.js";
import { GRID_AXES, SABR_TABLES, columnSheet, isSabr, recordSheet, sabrGrids, volGrids } from "./sheets.js";

const VOLS = Object.keys(GRID_AXES);

/** Where a market or a model is: its `path`, its `name`, and the `prefix` that tells its parts from another's. */
export const placeOf = (source) => ({
  path: [source],
  name: source,
  prefix: source === "later_market" ? "later_" : "",
});

const nameIn = (place, name) => place.prefix + name;

/** The parts that a market and a model both have. `actions` are more buttons for the first. */
export function ratesParts(rates, node, place, editing, actions) {
  const { properties } = shapeOf(node, rates);
  const curves = ["curve", "discount_curve"].filter((name) => isObject(rates[name]));
  const dates = Object.keys(rates.fixings ?? {}).sort();
  const useFixings = ({ value }) => store(rates, "fixings", value);
  const id = nameIn(place, "fixings");
  const { opener } = importing("fixings", id, editing, useFixings, "Import fixings…");
  const editor = objectEditor(rates, node, place.path, {
    always: ["valuation_date", "index"],
    skip: [...curves, ...VOLS, "format", "fixings", "other_currencies", "currency_correlations", "fx"],
  });
  const clear = button("Clear", () => editing.change(() => delete rates.fixings, `#import-${id}`), {
    class: "small",
    "aria-label": `Clear ${words(id)}`,
  });
  const fixings =
    dates.length > 0 && h("p", { class: "muted" }, `Fixings: ${dates.length}, to ${dates.at(-1)} `, clear);
  return [
    part(title(place.name), place.path, [opener, actions], editor, fixings),
    curves.map((name) => curvePart(rates, name, properties[name], place, editing)),
  ];
}

function curvePart(rates, name, node, place, editing) {
  const path = [...place.path, name];
  const { change } = editing;
  const curve = rates[name];
  const id = nameIn(place, name);
  const columns = ["times", "rates", "values"].filter((key) => Array.isArray(curve[key]));
  const useCurve = ({ value }) =>
    store(rates, name, { ...value, index: curve.index, interpolation: curve.interpolation });
  const { opener, onpaste } = importing("curve", id, editing, useCurve);
  const table = curve.quotes?.length
    ? recordSheet(curve.quotes, [...curve.quotes.keys()], [...path, "quotes"], change)
    : columns.length > 0 && columnSheet(curve, columns, path, change);
  const editor = objectEditor(curve, node, path, {
    always: ["interpolation"],
    skip: ["type", "quotes", ...columns, ...(name === "curve" ? ["index"] : [])],
  });
  const remove =
    name !== "curve" &&
    button("Remove", () => change(() => delete rates[name], `#import-${nameIn(place, "curve")}`), {
      "aria-label": `Remove the ${words(id)}`,
    });
  const heading = curve.type ? `${title(id)}: ${words(curve.type)}` : title(id);
  return part(heading, path, [opener, remove], table && h("div", { class: "quotes", onpaste }, table), editor);
}

/** The parts that only a market has. */
export function volsParts(market, place, editing) {
  const quoted = VOLS.filter((kind) => [market[kind] ?? []].flat().length);
  const openers = VOLS.filter((kind) => !quoted.includes(kind)).map((kind) => {
    const use = ({ value }) => store(market, kind, value);
    return importing(kind, nameIn(place, kind), editing, use, `Import ${kind}…`).opener;
  });
  return [
    quoted.map((kind) => volsPart(market, place, kind, editing)),
    openers.length > 0 && part(title(`${quoted.length ? "more " : ""}${nameIn(place, "vols")}`), null, openers),
  ];
}

const isGrid = (item) => item.vols || isSabr(item);

function volsPart(market, place, kind, editing) {
  const { change } = editing;
  const path = [...place.path, kind];
  const id = nameIn(place, kind);
  market[kind] = [market[kind]].flat(); // the service takes one item for a list of one
  const items = market[kind];
  const node = itemsOf(named("Market").properties[kind]);
  // An imported matrix is for the same swaps as the one that it replaces, if they all agree.
  const frequencies = new Set(items.map((item) => item.fixed_frequency));
  const kept = frequencies.size === 1 && items[0].fixed_frequency ? { fixed_frequency: items[0].fixed_frequency } : {};
  const useVols = ({ value }) =>
    store(
      market,
      kind,
      value.map((item) => ({ ...item, ...kept })),
    );
  const { opener, onpaste } = importing(kind, id, editing, useVols);
  const remove = button("Remove", () => change(() => delete market[kind], `#import-${id}`), {
    "aria-label": `Remove ${words(id)}`,
  });
  const grids = items.map((item, k) => {
    if (!isGrid(item)) return null;
    const holder = h("div", { class: "quotes" });
    const drawGrid = () =>
      put(holder, isSabr(item) ? sabrGrids(item, [...path, k], change) : volGrids(item, kind, [...path, k], change));
    drawGrid();
    const skip = [...(isSabr(item) ? SABR_TABLES : ["vols", "strikes", "offsets"]), ...GRID_AXES[kind]];
    return [holder, objectEditor(item, node, [...path, k], { skip, onRedraw: drawGrid })];
  });
  const singles = [...items.keys()].filter((k) => !isGrid(items[k]));
  const byType = Map.groupBy(singles, (k) => items[k].vol_type);
  const lists = [...byType.values()].map((indices) => recordSheet(items, indices, path, change));
  return part(
    `${title(id.slice(0, -1))} vols`,
    path,
    [opener, remove],
    h("div", { class: "quotes", onpaste }, grids, lists),
  );
}
