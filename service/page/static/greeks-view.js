// Deltas and vegas as ladders.

import { card } from "./cards.js";
import { h, put, select } from "./dom.js";
import { decimalsFor, fixed, largest, percent, timeText, title, words } from "./format.js";
import { heatTable } from "./heat-maps.js";

const LABELS = ["curve", "kind", "type", "expiry", "maturity", "start", "tenor", "strike"];
const MOVES = {
  "delta.quotes": "for +1 bp on each curve quote",
  "delta.forwards": "for +1 bp on each forward",
  "vega.quotes": "for +1 bp normal, +1 point lognormal",
  "vega.forwards": "for each forward's vol × 1.01",
};

function label(entry, k) {
  const text = (key) => (typeof entry[key] === "string" ? words(entry[key]) : key === "strike" ? percent(entry[key], 2) : timeText(entry[key]));
  return LABELS.filter((key) => entry[key] != null).map(text).join(" ") || String(k);
}

/** rungs: {label, value, error}. Bars start from a common zero. */
export function ladder(headers, rungs, show) {
  const low = Math.min(0, ...rungs.map((rung) => rung.value));
  const span = Math.max(0, ...rungs.map((rung) => rung.value)) - low || 1;
  const hasErrors = rungs.some((rung) => rung.error);
  const bar = (value) =>
    h("div", { class: value < 0 ? "down" : "up", style: { "margin-left": `${((Math.min(value, 0) - low) / span) * 100}%`, width: `${(Math.abs(value) / span) * 100}%` } });
  return h("table", { class: "ladder" },
    h("thead", {}, h("tr", {}, h("th", { class: "text" }, headers[0]), h("td"), h("th", {}, headers[1]), hasErrors && h("th", {}, "±"))),
    h("tbody", {}, rungs.map((rung) =>
      h("tr", {}, h("th", { scope: "row" }, rung.label), h("td", { class: "track" }, bar(rung.value)), h("td", {}, show(rung.value)), hasErrors && h("td", { class: "muted" }, show(rung.error))))));
}

/** Many swaption vegas are summed by expiry, with the matrix below. */
function content(name, part, entries) {
  const decimals = decimalsFor(entries.map((entry) => entry.value), 4);
  const show = (value) => fixed(value, decimals);
  const matrix = entries.filter((entry) => entry.expiry != null && entry.tenor != null);
  const inMatrix = new Set(matrix.length > 8 ? matrix : []);
  const rungs = entries.flatMap((entry, k) => (inMatrix.has(entry) ? [] : [{ label: label(entry, k), value: entry.value, error: entry.std_error }]));
  const cells = [...inMatrix].map((entry) => ({
    row: timeText(entry.expiry),
    column: timeText(entry.tenor),
    order: entry.tenor,
    value: entry.value,
    note: `${label(entry)}: ${show(entry.value)} ± ${show(entry.std_error)}`,
  }));
  const sums = [...Map.groupBy(cells, (cell) => cell.row)].map(([row, found]) => ({ label: row, value: found.reduce((sum, cell) => sum + cell.value, 0) }));
  return [
    rungs.length > 0 && ladder([part === "forwards" ? "Forward" : "Quote", title(name)], rungs, show),
    cells.length > 0 && [ladder(["Swaption expiry", title(name)], sums, show), heatTable("Expiry", cells, decimalsFor([largest(cells.map((cell) => cell.value))], 3))],
  ];
}

/** holders: [name, result] pairs, the total first. A card for each Greek that has ladders. */
export function riskCards(holders) {
  const withGreeks = holders.filter(([, result]) => result.greeks);
  return Object.entries(withGreeks[0]?.[1].greeks ?? {}).map(([name, parts]) => {
    const ladders = Object.keys(parts).filter((part) => parts[part]?.length).sort((a, b) => (b === "quotes") - (a === "quotes"));
    if (!ladders.length) return null;
    const body = h("div", { class: "rungs", tabindex: 0, role: "group", "aria-label": `${title(name)} ladder` });
    const move = h("span");
    const draw = () => {
      put(move, MOVES[`${name}.${by.value}`]);
      put(body, content(name, by.value, withGreeks[of.value][1].greeks[name]?.[by.value] ?? []));
    };
    const of = select(withGreeks.map(([text], k) => [k, text]), 0, { "aria-label": `${title(name)} of`, onchange: draw, hidden: withGreeks.length <= 2 });
    const by = select(ladders.map((part) => [part, `By ${words(part)}`]), ladders[0], { "aria-label": `${title(name)} by`, onchange: draw, hidden: ladders.length === 1 });
    draw();
    return card(title(name), move, h("div", { class: "heading" }, of, by), body);
  });
}
