// Profit and loss between two days, by revaluation and by the Greeks.

import { card, dataTable, estimateFigure, fullCard, headline, notices, runFigures } from "./cards.js";
import { h, put, select } from "./dom.js";
import { dealName, decimalsFor, fixed } from "./format.js";
import { ladderOf } from "./greeks-view.js";

const MAX_ROWS = 500;

const labelledEntries = (entries) =>
  Object.entries(entries).flatMap(([label, entry]) => (entry ? [{ ...entry, label }] : []));

/** The parts that add up to the profit and loss. */
const steps = ({ carry, roll_down, steps: { curves, fx, volatility } }) =>
  labelledEntries({ Carry: carry, "Roll-down": roll_down, Curves: curves, FX: fx, Volatility: volatility });

const predictions = ({ predicted: { theta, delta, fx_delta: fx, gamma, vega }, unexplained }) =>
  labelledEntries({ Theta: theta, Delta: delta, "FX delta": fx, Gamma: gamma, Vega: vega, Unexplained: unexplained });

const prices = ({ before, paid, after, pnl }) =>
  labelledEntries({ Before: before, Paid: paid, After: after, "P&L": pnl });

export function drawExplanation(root, answer) {
  const { total, results, valuation_date: first, later_date: later } = answer;
  const named = results.slice(0, MAX_ROWS).map((result, k) => [dealName(result, k), result]);
  const holders = [["Total", total], ...named];
  put(
    root,
    headline([
      ...prices(total).map(({ label, value, std_error }) => estimateFigure(label, value, std_error)),
      first && ["Dates", `${first} to ${later}`],
      ...runFigures(answer),
      answer.later_fit?.converged === false && ["Later fit", "Did not converge", null, "poor"],
    ]),
    notices(answer.warnings),
    partsCard("By revaluation", "one step after another", holders, steps),
    total.predicted && partsCard("By the Greeks", "those of the first day", holders, predictions),
    dealsCard(answer, named),
  );
}

function partsCard(name, note, holders, partsOf) {
  const body = h("div");
  const draw = () => put(body, ladderOf(["Part", "P&L"], partsOf(holders[holder.value][1])));
  const holder = select(
    holders.map(([text], k) => [k, text]),
    0,
    { "aria-label": `${name}, of`, onchange: draw, hidden: holders.length <= 2 },
  );
  draw();
  return card(name, note, h("div", { class: "heading" }, holder), body);
}

function dealsCard({ total, results, currency }, named) {
  const entriesOf = (result) => [
    ...prices(result),
    ...steps(result),
    ...(result.predicted ? predictions(result).slice(-1) : []),
  ];
  const values = named.flatMap(([, result]) => prices(result).map((entry) => entry.value));
  const cells = (result) => entriesOf(result).map(({ value }) => fixed(value, decimalsFor(values, 6)));
  const rows = named.map(([name, result]) => [name, ...cells(result)]);
  const footer = results.length > 1 && ["Total", ...cells(total)];
  const note =
    results.length > MAX_ROWS
      ? `the first ${MAX_ROWS} of ${fixed(results.length, 0)}; the total is of all`
      : `in ${currency ?? "the notional's currency"}`;
  return fullCard(
    "By deal",
    note,
    dataTable(["Deal", ...entriesOf(total).map(({ label }) => label)], rows, { footer }),
  );
}
