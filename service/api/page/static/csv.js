// Answers as CSV, with the columns of the command's --csv: in the service's own units, and with all their digits.

import { profileFigures } from "./exposure-view.js";
import { currencyOf, inUnit, PERCENT } from "./format.js";
import { pathSeries } from "./paths-view.js";
import { isObject } from "./schema.js";

const QUOTE_KINDS = ["curve", "discount_curve", "caplets", "caps", "swaptions", "swap_correlations"];
const EXPLAINED = [
  ...["before", "after", "paid", "pnl", "time", "carry", "roll_down", "curves", "fx", "volatility"],
  ...["theta", "delta", "fx_delta", "gamma", "vega", "unexplained"],
];
// A sign that starts the text, or that follows what Excel in another locale would take for the end of a cell.
const STARTS_A_FORMULA = /(^|[,;\t\r\n])([\s"\p{C}]*)([=+\-@＝＋－＠])/gu;

const ROWS = {
  calibrate: quoteRows,
  price: priceRows,
  explain: explanationRows,
  exposure: profileRows,
  paths: pathRows,
};

/** The CSV of a route's `answer` to the request `body`. */
export function answerCsv(route, { answer, body }) {
  const rows = ROWS[route](answer, body);
  const columns = new Set();
  for (const row of rows) for (const name of Object.keys(row)) columns.add(name);
  const lines = [[...columns], ...rows.map((row) => [...columns].map((name) => row[name]))];
  // Without the byte-order mark Excel assumes a code page.
  return `\ufeff${lines.map((line) => `${line.map(cell).join(",")}\r\n`).join("")}`;
}

function cell(value) {
  if (value == null) return "";
  if (typeof value === "number") return String(value);
  const text = Array.isArray(value) ? value.join("|") : String(value);
  return `"${text.replace(STARTS_A_FORMULA, "$1$2'$3").replaceAll('"', '""')}"`;
}

function quoteRows({ fit, model }) {
  const rows = (own) => QUOTE_KINDS.flatMap((kind) => (own[kind]?.quotes ?? []).map((quote) => ({ kind, ...quote })));
  if (!fit.other_currencies) return rows(fit);
  const fits = Object.entries({ [currencyOf(model)]: fit, ...fit.other_currencies });
  return fits.flatMap(([currency, own]) => rows(own).map((row) => ({ currency, ...row })));
}

function priceRows({ results, total, scenarios = [], value_at_risk: measures = [] }, body) {
  const types = [...[body.deals].flat().map((deal) => deal.type), "total"];
  return [...results, total].map(({ id, method, greeks = {}, ...result }, k) => {
    const row = { id, type: types[k], method, ...singleValues(result), ...greekCells(greeks) };
    const isTotal = k === results.length;
    for (const measure of measures) {
      const level = inUnit(measure.level, PERCENT);
      if (isTotal) row[`var_${level}`] = measure.var.value;
      row[`shortfall_${level}`] = (isTotal ? measure.expected_shortfall : measure.results[k]).value;
    }
    scenarios.forEach((scenario, j) => {
      const profit = isTotal ? scenario.total : scenario.results?.[k];
      row[`scenarios[${j}] ${scenario.id ?? ""}`.trimEnd()] = profit?.value;
    });
    return row;
  });
}

/** An object's values that are not lists, with dotted names such as implied_vol.normal. */
function singleValues(object, prefix = "") {
  const cells = Object.entries(object).flatMap(([name, value]) => {
    if (Array.isArray(value)) return [];
    return isObject(value) ? Object.entries(singleValues(value, `${prefix}${name}.`)) : [[prefix + name, value]];
  });
  return Object.fromEntries(cells);
}

/** A cell for each number in a Greek, named as in delta.parallel or "delta.quotes[0] swap 1Y". */
function greekCells(greek, name = "") {
  if (typeof greek === "number") return { [name]: greek };
  if (Array.isArray(greek))
    return Object.fromEntries(greek.map(({ label, value }, k) => [`${name}[${k}] ${label}`, value]));
  if ("value" in greek) return { [name]: greek.value };
  const parts = Object.entries(greek).map(([part, content]) => greekCells(content, name ? `${name}.${part}` : part));
  return Object.assign({}, ...parts);
}

/** The values of [name, entry] pairs, and then their standard errors under names such as pnl.std_error. */
const entryCells = (entries) =>
  Object.fromEntries([
    ...entries.map(([name, { value }]) => [name, value]),
    ...entries.map(([name, { std_error }]) => [`${name}.std_error`, std_error]),
  ]);

function explanationRows({ results, total }) {
  return [...results, { ...total, id: "total" }].map((result, k) => {
    const entries = { ...result, ...result.steps, ...result.predicted };
    const given = EXPLAINED.filter((name) => name in entries).map((name) => [name, entries[name]]);
    return { id: result.id ?? `deals[${k}]`, ...entryCells(given) };
  });
}

function profileRows({ profile, netting_sets: sets }) {
  if (sets) return sets.flatMap((set) => profileRows(set).map((row) => ({ netting_set: set.id, ...row })));
  return profile.map((point) => ({
    time: point.time,
    ...(point.date && { date: point.date }),
    ...entryCells(profileFigures(point).map((figure) => [figure.column, figure])),
  }));
}

function pathRows(answer) {
  const series = pathSeries(answer);
  return (answer.deflator ?? []).flatMap((_, path) =>
    answer.times.map((time, k) => ({
      path,
      time,
      ...(answer.dates && { date: answer.dates[k] }),
      ...Object.fromEntries(series.map(({ column, byPath }) => [column, byPath[path][k]])),
    })),
  );
}
