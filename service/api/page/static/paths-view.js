// Simulated paths as fans, with the two reports on them.

import { card, dataTable, headline, notices, runFigures } from "./cards.js";
import { put } from "./dom.js";
import { BP, fixed, inUnit, PERCENT, PLAIN, percent, timeText } from "./format.js";
import { lineChart } from "./line-chart.js";
import { martingaleCards } from "./martingale-view.js";

const SAMPLE_PATHS = 6;
const LISTS = [
  { field: "bonds", prefix: "bond", noun: "bond", unit: PLAIN },
  { field: "zero_rates", prefix: "zero_rate", noun: "zero rate", unit: PERCENT },
  { field: "swap_rates", prefix: "swap_rate", noun: "swap rate", unit: PERCENT },
];

/** Each quantity of the answer: its `name`, its `column` in CSV, its `unit`, and its values `byPath` and date. */
export function pathSeries(answer) {
  if (!answer.deflator) return [];
  const byTenor = (tables, code) =>
    LISTS.flatMap(({ field, prefix, noun, unit }) =>
      Object.entries(tables[field] ?? {}).map(([tenor, byPath]) => ({
        name: `${code ? `${code} ` : ""}${tenor} ${noun}`,
        column: `${code ? `${code}_` : ""}${prefix}_${tenor}`,
        unit,
        byPath,
      })),
    );
  const abroad = Object.entries(answer.other_currencies ?? {}).flatMap(([code, own]) => [
    { name: `${code} exchange rate`, column: `${code}_exchange_rate`, unit: PLAIN, byPath: own.exchange_rate },
    ...byTenor(own, code),
  ]);
  return [{ name: "Deflator", column: "deflator", unit: PLAIN, byPath: answer.deflator }, ...byTenor(answer), ...abroad];
}

export function drawPaths(root, answer) {
  const { passed, worst_errors: worst, worst_miss: miss } = answer.martingale_test;
  const ratesFirst = pathSeries(answer).reverse();
  put(
    root,
    headline([
      ["Martingale test", passed ? "Passed" : "Failed", `worst gap ${fixed(worst, 1)} errors`, passed ? "" : "poor"],
      miss != null && ["Worst miss", percent(miss, 2), "of a bond's price"],
      ...runFigures(answer),
    ]),
    notices(answer.warnings),
    ratesFirst.map((series) => fanCard(series, answer.times)),
    martingaleCards(answer.martingale_test),
    answer.swaption_vols.length > 0 && swaptionCard(answer.swaption_vols),
  );
}

function fanCard({ name, unit, byPath }, times) {
  const scale = 10 ** unit.exponent;
  const sortedByDate = times.map((_, k) => Float64Array.from(byPath, (path) => path[k] * scale).sort());
  const quantile = (k, level) => sortedByDate[k][Math.round(level * (byPath.length - 1))];
  const band = (level) => times.map((time, k) => [time, quantile(k, level), quantile(k, 1 - level)]);
  const samples = byPath.slice(0, SAMPLE_PATHS).map((path, number) => ({
    name: number === 0 && "Some paths",
    colour: 3,
    isThin: true,
    points: times.map((time, k) => [time, path[k] * scale]),
  }));
  const series = [
    { colour: 0, line: false, points: [], band: band(0.05) },
    ...samples,
    {
      name: "Median",
      colour: 0,
      dots: times.length === 1,
      points: times.map((time, k) => [time, quantile(k, 0.5)]),
      band: band(0.25),
    },
  ];
  const chart = lineChart(`The spread of the ${name} over the paths`, series, { suffix: "Y" }, { suffix: unit.sign });
  return card(name, "the bands hold 50% and 90% of the paths", chart);
}

function swaptionCard(vols) {
  const cells = vols.map((row) => [
    `${timeText(row.expiry)} into ${row.tenor}${row.currency ? ` ${row.currency}` : ""}`,
    percent(row.strike),
    ...[row.model, row.simulated, row.std_error].map((vol) => fixed(inUnit(vol, BP), 2)),
  ]);
  return card(
    "Swaption vols",
    "normal, at the money, bp",
    dataTable(["Swaption", "Strike", "Model", "Paths", "±"], cells),
  );
}
