// Deltas and vegas as ladders.

import { card } from "./cards.js";
import { h, put, select } from "./dom.js";
import { decimalsFor, fixed, percent, timeText, title, words, years } from "./format.js";
import { heatTable } from "./heat-maps.js";

const MAX_LISTED_SWAPTIONS = 8;
const LADDERS = { hedges: "Hedges", quotes: "By quote", forwards: "By forward" }; // the first that a Greek has leads
const MOVES = {
  "delta.quotes": "for +1 bp on each curve quote",
  "delta.forwards": "for +1 bp on each forward",
  "recalibrated_delta.quotes": "for +1 bp on each curve quote, vol quotes held",
  "recalibrated_delta.forwards": "for +1 bp on each forward, vol quotes held",
  "vega.hedges": "hedges, for +1 bp normal, +1 point lognormal",
  "vega.quotes": "through the fit, for +1 bp normal, +1 point lognormal",
  "vega.forwards": "for each forward's vol × 1.01",
  "delta.fx": "for +1 pip on each forward point, +1% on spot",
  "recalibrated_delta.fx": "for +1 pip on each forward point, +1% on spot, vol quotes held",
  "vega.fx": "for +1 point on each vol",
};

/** rungs: {label, value, error}. Bars start from a common zero. */
export function ladder(headers, rungs, show) {
  const low = Math.min(0, ...rungs.map((rung) => rung.value));
  const span = Math.max(0, ...rungs.map((rung) => rung.value)) - low || 1;
  const hasErrors = rungs.some((rung) => rung.error);
  const bar = (value) =>
    h("div", {
      class: value < 0 ? "down" : "up",
      style: {
        "margin-left": `${((Math.min(value, 0) - low) / span) * 100}%`,
        width: `${(Math.abs(value) / span) * 100}%`,
      },
    });
  return h(
    "table",
    { class: "ladder" },
    h(
      "thead",
      {},
      h(
        "tr",
        {},
        h("th", { class: "text" }, headers[0]),
        h("td"),
        h("th", {}, headers[1]),
        hasErrors && h("th", {}, "±"),
      ),
    ),
    h(
      "tbody",
      {},
      rungs.map((rung) =>
        h(
          "tr",
          {},
          h("th", { scope: "row" }, rung.label),
          h("td", { class: "track" }, bar(rung.value)),
          h("td", {}, show(rung.value)),
          hasErrors && h("td", { class: "muted" }, show(rung.error)),
        ),
      ),
    ),
  );
}

/** The Greeks of a result that are one number, each with its `name`, `unit` and `value`. */
export function singleGreeks({ greeks = {} }) {
  const vega = greeks.vega?.parallel
    ? ["Vega", "per bp or point on every quote", greeks.vega.parallel]
    : ["Vega (1% of vol)", "", greeks.vega?.proportional];
  return [
    ["Delta", "per bp", greeks.delta?.parallel],
    ["Recalibrated delta", "per bp", greeks.recalibrated_delta?.parallel],
    vega,
    ["Gamma", "per bp²", greeks.gamma?.parallel],
    ["Theta", "per business day", greeks.theta],
  ].flatMap(([name, unit, greek]) => (greek ? [{ name, unit, value: greek.value }] : []));
}

/** A ladder of entries that each have a `label`, a `value` and a `std_error`. */
export function ladderOf(headers, entries) {
  const decimals = decimalsFor(
    entries.map((entry) => entry.value),
    5,
  );
  const rungs = entries.map((entry) => ({ ...entry, error: entry.std_error }));
  return h(
    "div",
    { class: "rungs" },
    ladder(headers, rungs, (value) => fixed(value, decimals)),
  );
}

/** The expiry and tenor of the swaption quote at `loc`, as the request has them. */
function swaptionAt(request, [, ...path] = []) {
  const isOther = path[0] === "other_currencies";
  const [kind, k, , i, j] = isOther ? path.slice(2) : path;
  if (kind !== "swaptions") return null;
  const market = isOther ? [request.market.other_currencies].flat()[path[1]] : request.market;
  const item = [market.swaptions].flat()[k];
  return item && { expiry: item.expiry ?? item.expiries?.[i], tenor: item.tenor ?? item.tenors?.[j] };
}

/** One ladder of a Greek. Many swaptions' vegas are shown as their matrix, and summed by expiry. */
function content(name, part, entries, request) {
  const sum = (group) => group.reduce((total, entry) => total + entry.value, 0);
  const placed = entries.map((entry) => ({ ...entry, error: entry.std_error, ...swaptionAt(request, entry.loc) }));
  const swaptions = placed.filter((entry) => entry.expiry && entry.tenor);
  const inMatrix = new Set(swaptions.length > MAX_LISTED_SWAPTIONS ? swaptions : []);
  const rungs = placed.filter((entry) => !inMatrix.has(entry));
  const byExpiry = [...Map.groupBy(inMatrix, (entry) => timeText(entry.expiry))];
  const sums = byExpiry.map(([label, group]) => ({ label, value: sum(group) }));
  const decimals = decimalsFor(
    [...entries, ...sums].map((entry) => entry.value),
    4,
  );
  const show = (value) => fixed(value, decimals);
  const cells = byExpiry.flatMap(([row, inRow]) =>
    [...Map.groupBy(inRow, (entry) => entry.tenor)].map(([tenor, group]) => ({
      row,
      column: timeText(tenor),
      order: years(tenor),
      value: sum(group),
      note: group.map((entry) => `${entry.label}: ${show(entry.value)} ± ${show(entry.std_error)}`).join("\n"),
    })),
  );
  const listing = (headers, listed) => h("div", { class: "rungs", tabindex: 0 }, ladder(headers, listed, show));
  return [
    inMatrix.size > 0 && [heatTable("Expiry", cells, decimals), listing(["Swaptions by expiry", title(name)], sums)],
    rungs.length > 0 && listing([part === "forwards" ? "Forward" : "Quote", title(name)], rungs),
  ];
}

/** One ladder of a Greek, with each currency's entries apart. */
function byCurrency(name, part, entries, request) {
  return [...Map.groupBy(entries, (entry) => entry.currency)].map(([code, own]) => [
    code && h("h3", {}, code),
    content(name, part, own, request),
  ]);
}

/** What the hedges leave, and how their sum differs from the headline's vega. */
function aboutHedges({ unhedged_share: share, hedges_total: sum, parallel }) {
  if (share == null) return null;
  const show = ({ value }) => fixed(value, decimalsFor([sum.value, parallel.value], 4));
  return h(
    "p",
    { class: "muted" },
    sum && parallel && `These add up to ${show(sum)}. A rise in every quote changes the price by ${show(parallel)}. `,
    `The quoted options cannot hedge ${percent(share, 1)} of this vega.`,
  );
}

/** A card for each Greek that has ladders, and one for its FX quotes. `holders` are [name, result] pairs, the total first. */
export function riskCards(holders, request) {
  const withGreeks = holders.filter(([, result]) => result.greeks);
  const greeks = Object.entries(withGreeks[0]?.[1].greeks ?? {});
  const cards = [
    ...greeks.map(([name, parts]) => [name, parts, Object.keys(LADDERS), title(name)]),
    ...greeks.map(([name, parts]) => [name, parts, ["fx"], `FX ${words(name)}`]),
  ];
  return cards.map(([name, parts, offered, heading]) => {
    const ladders = offered.filter((part) => parts[part]?.length);
    if (!ladders.length) return null;
    const body = h("div", { class: "ladders", role: "group", "aria-label": `${heading} ladder` });
    const move = h("span");
    const draw = () => {
      const greek = withGreeks[holder.value][1].greeks[name] ?? {};
      put(move, MOVES[`${name}.${by.value}`]);
      put(
        body,
        byCurrency(name, by.value, greek[by.value] ?? [], request),
        by.value === "hedges" && aboutHedges(greek),
      );
    };
    const holder = select(
      withGreeks.map(([text], k) => [k, text]),
      0,
      { "aria-label": `${heading} of`, onchange: draw, hidden: withGreeks.length <= 2 },
    );
    const by = select(
      ladders.map((part) => [part, LADDERS[part]]),
      ladders[0],
      { "aria-label": `${heading} by`, onchange: draw, hidden: ladders.length === 1 },
    );
    draw();
    return card(heading, move, h("div", { class: "heading" }, holder, by), body);
  });
}
