// Whether the paths give back today's curve: each miss against what noise explains, and the figures behind it.

import { dataTable, fullCard } from "./cards.js";
import { h } from "./dom.js";
import { fixed, timeText } from "./format.js";
import { lineChart } from "./line-chart.js";

const nameOf = (row) => `${row.currency ? `${row.currency} ` : ""}${row.tenor ? `${row.tenor} bond` : "deflator"}`;
const inBasisPoints = (gap, row) => (1e4 * gap) / row.market;

export function martingaleCards(test) {
  const charts = [...Map.groupBy(test.rows, nameOf)].map(([name, rows]) => missChart(name, rows));
  return [
    fullCard(
      "Martingale test",
      "the paths' mean less today's price, in bp of that price",
      h("p", { class: test.passed ? "verdict" : "verdict poor" }, verdict(test)),
      h("div", { class: "multiples fitted" }, charts),
    ),
    fullCard("Martingale test by date", "today's bond prices, from the curve and the paths", rowsTable(test.rows)),
  ];
}

function verdict({ passed, biased, rows }) {
  const reading = "A line that stays about within its band misses by no more than noise explains.";
  if (biased) return `Some misses are more than noise explains, so more paths will not cure them. ${reading}`;
  if (!passed) return `The misses are noise, but some are too large. Add paths, or match the curve. ${reading}`;
  const isMatched = rows[0].unmatched != null;
  return `The paths ${isMatched ? "are rescaled to give" : "give"} back today's curve. ${reading}`;
}

function missChart(name, rows) {
  const misses = (field) => rows.map((row) => [row.time, inBasisPoints(row[field] - row.market, row)]);
  const band = rows.map((row) => [row.time, ...[-2, 2].map((count) => inBasisPoints(count * row.std_error, row))]);
  const dots = rows.length <= 24;
  const series = [
    { name: "± 2 standard errors", colour: 3, points: [], band },
    rows[0].unmatched != null && { name: "Before matching", colour: 1, dots, points: misses("unmatched") },
    { name: "Miss", colour: 0, dots, points: misses("simulated") },
  ].filter(Boolean);
  const chart = lineChart(`The misses of the ${name}`, series, { suffix: "Y" }, { leastSpan: 0.01 });
  return h("div", {}, h("h3", {}, `The ${name}`), chart);
}

function rowsTable(rows) {
  const isMatched = rows[0].unmatched != null;
  const cells = rows.map((row) => {
    const gap = (row.unmatched ?? row.simulated) - row.market;
    const prices = [row.market, row.simulated, ...(isMatched ? [row.unmatched] : []), row.std_error];
    return [
      timeText(row.time),
      nameOf(row),
      ...prices.map((value) => fixed(value, 6)),
      fixed(inBasisPoints(gap, row), 2),
      row.std_error > 1e-12 ? fixed(gap / row.std_error, 1) : "",
    ];
  });
  const headers = ["At", "Of", "Market", "Paths", ...(isMatched ? ["Before matching"] : []), "±"];
  return dataTable([...headers, "Miss (bp)", "In errors"], cells, { textColumns: 2 });
}
