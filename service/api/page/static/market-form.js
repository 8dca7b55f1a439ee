// The form's parts for a market or a model: its dates, curves, fixings and vols.

import { button, h, put } from "./dom.js";
import { objectEditor } from "./fields.js";
import { title, words } from "./format.js";
import { store } from "./inputs.js";
import { importing, part } from "./parts.js";
import { isObject, itemsOf, named, shapeOf } from "./schema.js";
import { GRID_AXES, columnSheet, recordSheet, volGrids } from "./sheets.js";

const VOLS = Object.keys(GRID_AXES);

/** The name of a part of the request's `source`, which tells the later market's parts from the first one's. */
const nameIn = (source, name) => (source === "later_market" ? `later_${name}` : name);

/** The parts that a market and a model both have. `actions` are more buttons for the first. */
export function ratesParts(rates, node, source, editing, actions) {
  const { properties } = shapeOf(node, rates);
  const curves = ["curve", "discount_curve"].filter((name) => isObject(rates[name]));
  const dates = Object.keys(rates.fixings ?? {}).sort();
  const useFixings = ({ value }) => store(rates, "fixings", value);
  const id = nameIn(source, "fixings");
  const { opener } = importing("fixings", id, editing, useFixings, "Import fixings…");
  const editor = objectEditor(rates, node, [source], {
    always: ["valuation_date", "index"],
    skip: [...curves, ...VOLS, "format", "fixings"],
  });
  const clear = button("Clear", () => editing.change(() => delete rates.fixings, `#import-${id}`), {
    class: "small",
    "aria-label": `Clear ${words(id)}`,
  });
  const fixings =
    dates.length > 0 && h("p", { class: "muted" }, `Fixings: ${dates.length}, to ${dates.at(-1)} `, clear);
  return [
    part(title(source), [source], [opener, actions], editor, fixings),
    curves.map((name) => curvePart(rates, name, properties[name], [source, name], editing)),
  ];
}

function curvePart(rates, name, node, path, editing) {
  const { change } = editing;
  const curve = rates[name];
  const id = nameIn(path[0], name);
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
    button("Remove", () => change(() => delete rates[name], `#import-${nameIn(path[0], "curve")}`), {
      "aria-label": `Remove the ${words(id)}`,
    });
  const heading = curve.type ? `${title(id)}: ${words(curve.type)}` : title(id);
  return part(heading, path, [opener, remove], table && h("div", { class: "quotes", onpaste }, table), editor);
}

/** The parts that only a market has. */
export function volsParts(market, source, editing) {
  const quoted = VOLS.filter((kind) => [market[kind] ?? []].flat().length);
  const openers = VOLS.filter((kind) => !quoted.includes(kind)).map((kind) => {
    const use = ({ value }) => store(market, kind, value);
    return importing(kind, nameIn(source, kind), editing, use, `Import ${kind}…`).opener;
  });
  return [
    quoted.map((kind) => volsPart(market, source, kind, editing)),
    openers.length > 0 && part(title(`${quoted.length ? "more " : ""}${nameIn(source, "vols")}`), null, openers),
  ];
}

function volsPart(market, source, kind, editing) {
  const { change } = editing;
  const path = [source, kind];
  const id = nameIn(source, kind);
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
    if (!item.vols) return null;
    const holder = h("div", { class: "quotes" });
    const drawGrid = () => put(holder, volGrids(item, kind, [...path, k], change));
    drawGrid();
    const skip = ["vols", "strikes", "offsets", ...GRID_AXES[kind]];
    return [holder, objectEditor(item, node, [...path, k], { skip, onRedraw: drawGrid })];
  });
  const singles = [...items.keys()].filter((k) => !items[k].vols);
  const byType = Map.groupBy(singles, (k) => items[k].vol_type);
  const lists = [...byType.values()].map((indices) => recordSheet(items, indices, path, change));
  return part(
    `${title(id.slice(0, -1))} vols`,
    path,
    [opener, remove],
    h("div", { class: "quotes", onpaste }, grids, lists),
  );
}
