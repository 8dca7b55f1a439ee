// Profit and loss in scenarios, and value at risk.

import { card, estimateFigure } from "./cards.js";
import { h, put, select } from "./dom.js";
import { dealName, fixed, inUnit, PERCENT } from "./format.js";
import { ladderOf } from "./greeks-view.js";
import { lineChart } from "./line-chart.js";

const MAX_LISTED = 100;
const RUNG = /^(parallel|steepener|flattener) [-+]/; // the id of a named ladder's scenario

const levelText = ({ level }) => `${inUnit(level, PERCENT)}%`;

/** The headline's figures for each level of value at risk. */
export const riskFigures = (answer) =>
  (answer.value_at_risk ?? []).flatMap((measure) => [
    estimateFigure(`VaR ${levelText(measure)}`, measure.var.value, measure.var.std_error),
    estimateFigure(
      `Shortfall ${levelText(measure)}`,
      measure.expected_shortfall.value,
      measure.expected_shortfall.std_error,
    ),
  ]);

export function scenarioCards({ scenarios = [], value_at_risk: measures = [], results }) {
  const entries = scenarios.map(({ id, total }, k) => ({ ...total, label: id ?? `Scenario ${k + 1}` }));
  const ownCount = entries.findLastIndex(({ label }) => !RUNG.test(label)) + 1; // the ladders come last
  const [own, rungs] = [entries.slice(0, ownCount), entries.slice(ownCount)];
  return [
    measures.length > 0 && [own.length > 0 && distributionCard(own, measures), tailCard(measures, entries, results)],
    own.length > 0 && listCard("Scenarios", own),
    rungs.length > 0 && listCard("Ladders", rungs),
  ];
}

/** All the entries in their order; or of many, the worst. */
function listCard(name, entries) {
  const isCut = entries.length > MAX_LISTED;
  const listed = isCut ? entries.toSorted((a, b) => a.value - b.value).slice(0, MAX_LISTED) : entries;
  const note = `the total's profit and loss${isCut ? `, in the worst ${MAX_LISTED} of ${fixed(entries.length, 0)}` : ""}`;
  return card(name, note, ladderOf(["Scenario", "P&L"], listed));
}

function distributionCard(entries, measures) {
  const sorted = entries.map((entry) => entry.value).sort((a, b) => a - b);
  const profits = { name: "P&L", points: sorted.map((value, k) => [(100 * (k + 1)) / sorted.length, value]) };
  const levels = measures.map((measure) => ({
    name: `VaR ${levelText(measure)}`,
    points: [0, 100].map((share) => [share, -measure.var.value]),
  }));
  const chart = lineChart("The scenarios' profit and loss, from the worst", [profits, ...levels], { suffix: "%" });
  return card("Value at risk", `${fixed(sorted.length, 0)} scenarios, from the worst to the best`, chart);
}

/** For one level at a time, each deal's part in the expected shortfall, and the scenarios that make it. */
function tailCard(measures, entries, results) {
  const body = h("div", { class: "ladders" });
  const draw = () => {
    const measure = measures[level.value];
    const parts = measure.results.map((part, k) => ({ ...part, label: dealName(results[k], k) }));
    const largest = parts.toSorted((a, b) => Math.abs(b.value) - Math.abs(a.value)).slice(0, MAX_LISTED);
    const worst = measure.scenarios.slice(0, MAX_LISTED).map((k) => ({ ...entries[k], value: -entries[k].value }));
    put(
      body,
      ladderOf([parts.length > MAX_LISTED ? `The ${MAX_LISTED} largest deals` : "Deal", "Mean loss"], largest),
      ladderOf(["Worst scenarios", "Loss"], worst),
    );
  };
  const level = select(
    measures.map((measure, j) => [j, levelText(measure)]),
    0,
    { "aria-label": "Level of the shortfall", onchange: draw, hidden: measures.length === 1 },
  );
  draw();
  return card("Expected shortfall", "the deals' parts add up to it", h("div", { class: "heading" }, level), body);
}
