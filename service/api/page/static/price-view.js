// Prices, the error band, cash flows and exercise.

import { card, dataTable, estimateFigure, fullCard, headline, notices, runFigures } from "./cards.js";
import { h, put, select } from "./dom.js";
import {
  currencyOf,
  dealName,
  decimalsFor,
  fixed,
  isOnExchangeRate,
  largest,
  percent,
  timeText,
  words,
} from "./format.js";
import { ladder, riskCards, singleGreeks } from "./greeks-view.js";
import { hedgeCard } from "./hedge-view.js";
import { unitOf } from "./inputs.js";
import { lineChart } from "./line-chart.js";
import { riskFigures, scenarioCards } from "./scenario-view.js";
import { isObject } from "./schema.js";

const MAX_ROWS = 500;
const MAX_EXERCISES = 12;

/** The total and its error against the paths. Each estimate has `paths_done`, `price` and `std_error`. */
function bandCard(estimates) {
  const sorted = [...new Map(estimates.map((estimate) => [estimate.paths_done, estimate])).values()].sort(
    (a, b) => a.paths_done - b.paths_done,
  );
  const at = (estimate) => Math.log2(estimate.paths_done);
  const low = Math.floor(at(sorted[0]));
  const high = Math.max(low + 1, Math.ceil(Math.log2(sorted.at(-1).paths ?? sorted.at(-1).paths_done)));
  const step = Math.ceil((high - low) / 4);
  const ticks = Array.from({ length: Math.ceil((high - low) / step) + 1 }, (_, k) => high - k * step).reverse();
  const series = {
    name: "Total, ± 2 standard errors",
    dots: sorted.length < 20,
    points: sorted.map((estimate) => [at(estimate), estimate.price]),
    band: sorted.map((estimate) => [
      at(estimate),
      estimate.price - 2 * estimate.std_error,
      estimate.price + 2 * estimate.std_error,
    ]),
  };
  const text = (power) => fixed(2 ** power, 0);
  return card(
    "Error band",
    "by paths simulated",
    lineChart("The total and its error as paths are added", [series], { ticks, text }),
  );
}

export function drawProgress(root, estimates) {
  const latest = estimates.at(-1);
  put(
    root,
    headline([
      estimateFigure("So far", latest.price, latest.std_error),
      ["Paths", fixed(latest.paths_done, 0), `of ${fixed(latest.paths, 0)}`],
    ]),
    bandCard(estimates),
  );
}

/** `addHedge` takes the trades of a hedge, and says whether it has added them to the request. */
export function drawPrices(root, answer, request, estimates, addHedge) {
  const { total, results } = answer;
  const [, price, error = "by formula"] = estimateFigure("", total.price, total.std_error);
  const greeks = singleGreeks(total).map(({ name, unit, value }) => [
    name,
    fixed(value, decimalsFor([value], 4)),
    unit,
  ]);
  const holders = results.slice(0, MAX_ROWS).map((result, k) => [dealName(result, k), result]);
  put(
    root,
    headline([["Total price", price, error], ...greeks, ...riskFigures(answer), ...runFigures(answer)]),
    notices(answer.warnings),
    priceCard(answer, [request.deals].flat()),
    solvedCard(results, [request.deals].flat()),
    bondCard(results),
    greeksCard(answer),
    answer.hedge && hedgeCard(answer.hedge, addHedge),
    riskCards([["Total", total], ...holders], request),
    scenarioCards(answer),
    estimates.some((estimate) => estimate.paths_done < answer.run.paths) && bandCard(estimates),
    exerciseCards(results),
    cashFlowCard(results),
  );
}

/** The largest notional of a deal or of any of its legs, as a size; or 0 if it has none, or one that is not a number. */
function notionalOf(deal) {
  const amounts = (notional) =>
    isObject(notional) ? [notional.initial, ...notional.steps.map((step) => step.value)] : [notional].flat();
  const legs = deal.type === "legs" ? [deal.legs ?? []].flat().filter((leg) => leg.amount == null) : [deal];
  const notionals = legs.flatMap((leg) => amounts(leg.notional ?? deal.notional ?? 1));
  return notionals.every((notional) => typeof notional === "number") ? largest(notionals) : 0;
}

/** Whether a deal's notional may be in another currency than its price, which is in `base`. */
function mayBeForeign(deal, base) {
  const named = [deal, ...[deal.legs ?? []].flat()].flatMap((part) => [
    part.currency,
    part.pay_currency,
    currencyOf(part),
  ]);
  return Boolean(deal.pair) || (Boolean(base) && named.some((code) => code && code.toUpperCase() !== base));
}

/** Enough decimals for the smallest price and the smallest error. Every row has as many, so the points line up. */
function priceDecimals(results) {
  const prices = results.map((result) => Math.abs(result.price));
  const most = largest(prices);
  const least = (values) => values.filter((value) => value > 1e-9 * most).reduce((a, b) => Math.min(a, b), most);
  const errors = results.map((result) => result.std_error);
  return Math.max(2, decimalsFor([most], 6), decimalsFor([least(prices)], 3), decimalsFor([least(errors)], 1));
}

/** Each deal's single Greeks, over the total's. It is null if the headline already says them all. */
function greeksCard({ results, total }) {
  const names = singleGreeks(total).map((greek) => greek.name);
  if (!names.length || results.length < 2 || !results[0].greeks) return null;
  const listed = results.slice(0, MAX_ROWS);
  const values = [...listed, total].map((result) => singleGreeks(result).map((greek) => greek.value));
  const decimals = names.map((_, j) =>
    decimalsFor(
      values.map((row) => row[j]),
      5,
    ),
  );
  const cells = values.map((row) => row.map((value, j) => fixed(value, decimals[j])));
  const rows = listed.map((result, k) => [dealName(result, k), ...cells[k]]);
  return fullCard("Greeks", "by deal", dataTable(["Deal", ...names], rows, { footer: ["Total", ...cells.at(-1)] }));
}

function priceCard({ results, total }, deals) {
  const decimals = priceDecimals(results);
  const money = (value) => fixed(value, decimals);
  const bound = ({ price, std_error: error }) => `${money(price)} ± ${money(error)}`;
  const basisPoints = (rate) => `${fixed(rate * 1e4, 1)} bp`;
  const perNotional = (result, deal) =>
    deal && notionalOf(deal) && !mayBeForeign(deal, total.currency) ? result.price / notionalOf(deal) : null;
  const ofRates = (valueIn) => (result, deal) => (deal && !isOnExchangeRate(deal) ? valueIn(result) : null);
  const ofFx = (valueIn) => (result, deal) => (deal && isOnExchangeRate(deal) ? valueIn(result) : null);
  const exchangeRate = (rate) => fixed(rate, decimalsFor([rate], 6));
  const listed = results.slice(0, MAX_ROWS);
  // Each column has a header, its value in a result and its deal, and a format. One with no values is left out.
  const columns = [
    ["Price", (result) => result.price, money],
    ["Std error", (result) => result.std_error || null, money],
    ["Price (bp)", perNotional, (value) => fixed(value * 1e4, 2)],
    ["Clean price", (result) => result.clean_price, money],
    ["Accrued", (result) => result.accrued, money],
    ["OAS", (result) => result.oas, basisPoints],
    ["Lower bound", (result) => result.lower_bound, bound],
    ["Upper bound", (result) => result.upper_bound, bound],
    ["Strike", ofRates((result) => result.strike), percent],
    ["Par rate", ofRates((result) => result.par_rate ?? result.forward_rate), percent],
    ["FX strike", ofFx((result) => result.strike), exchangeRate],
    ["FX forward", ofFx((result) => result.forward_rate), exchangeRate],
    ["FX vol", ofFx((result) => result.implied_vol?.lognormal), (vol) => percent(vol, 2)],
    ["Par spread", (result) => result.par_spread, basisPoints],
    ["Normal vol", (result) => result.implied_vol?.normal, basisPoints],
  ].filter(([, valueIn]) => listed.some((result, k) => valueIn(result, deals[k]) != null));
  const cells = (result, deal) =>
    columns.map(([, valueIn, show]) => {
      const value = valueIn(result, deal);
      return value == null ? "" : show(value);
    });
  const rows = listed.map((result, k) => [
    dealName(result, k),
    words(deals[k].type),
    words(result.method).replace("monte carlo", "Monte Carlo"),
    ...cells(result, deals[k]),
  ]);
  const headers = ["Deal", "Type", "Method", ...columns.map(([header]) => header)];
  const footer = results.length > 1 && ["Total", "", "", ...cells(total)];
  const inBasisPoints = headers.includes("Price (bp)") ? ", and in bp of the largest notional" : "";
  const note =
    results.length > MAX_ROWS
      ? `the first ${MAX_ROWS} of ${fixed(results.length, 0)}; the total is of all`
      : `present values in ${total.currency ?? "the notional's currency"}${inBasisPoints}`;
  return fullCard("Prices", note, dataTable(headers, rows, { textColumns: 3, footer }));
}

/** Each solved field, in the unit in which the form shows it. A coupon that is solved for is a rate. */
function solvedCard(results, deals) {
  const solved = [...results.entries()].filter(([, result]) => result.solved).slice(0, MAX_ROWS);
  const rows = solved.map(([k, result]) => {
    const path = deals[k].solve.for;
    const name = path.split(".").findLast((key) => !/^\d+$/.test(key));
    const { exponent, sign } = unitOf(name === "coupon" ? "rate" : name, deals[k]);
    const [, value, error = ""] = estimateFigure(
      "",
      ...[result.solved.value, result.solved.std_error].map((each) => each * 10 ** exponent),
    );
    return [dealName(result, k), sign ? `${path} (${sign})` : path, value, error];
  });
  const table = dataTable(["Deal", "Field", "Value", "Std error"], rows, { textColumns: 2 });
  return rows.length > 0 && card("Solved", "every other result is at these values", table);
}

function bondCard(results) {
  const withError = (name, decimals) => (result) => {
    const error = result[`${name}_std_error`];
    return fixed(result[name], decimals) + (error ? ` ± ${fixed(error, decimals)}` : "");
  };
  const columns = [
    ["Settles", "settlement_date", (result) => result.settlement_date],
    ["Yield to maturity", "yield_to_maturity", (result) => percent(result.yield_to_maturity)],
    ["Yield to worst", "yield_to_worst", (result) => percent(result.yield_to_worst)],
    ["Effective duration", "effective_duration", withError("effective_duration", 3)],
    ["Effective convexity", "effective_convexity", withError("effective_convexity", 1)],
  ].filter(([, name]) => results.some((result) => result[name] != null));
  const bonds = [...results.entries()].filter(([, result]) => columns.some(([, name]) => result[name] != null));
  const rows = bonds
    .slice(0, MAX_ROWS)
    .map(([k, result]) => [
      dealName(result, k),
      ...columns.map(([, name, show]) => (result[name] == null ? "" : show(result))),
    ]);
  const table = dataTable(["Deal", ...columns.map(([header]) => header)], rows);
  return rows.length > 0 && fullCard("Bonds", "at the market's price, where one is given", table);
}

function cashFlowTable(flows) {
  const amounts = flows.map((flow) => flow.amount);
  const decimals = Math.max(2, decimalsFor(amounts, 6));
  const named = flows[0].currency ? ["Currency"] : [];
  const rows = flows.map((flow) => [
    flow.leg_number == null ? flow.leg : `${flow.leg_number + 1}: ${flow.leg}`,
    ...[flow.start, flow.end, flow.payment].map(timeText),
    fixed(flow.accrual, 5),
    ...named.map(() => flow.currency),
    fixed(flow.notional, 2),
    percent(flow.rate, 4),
    fixed(flow.amount, decimals),
    fixed(flow.discount_factor, 6),
  ]);
  return dataTable(
    ["Leg", "Start", "End", "Payment", "Accrual", ...named, "Notional", "Rate", "Amount", "Discount factor"],
    rows,
  );
}

function cashFlowCard(results) {
  const listed = [...results.entries()].filter(([, result]) => result.cash_flows?.length).slice(0, MAX_ROWS);
  if (!listed.length) return null;
  const body = h("div");
  const draw = () => put(body, cashFlowTable(results[deal.value].cash_flows));
  const deal = select(
    listed.map(([k, result]) => [k, dealName(result, k)]),
    listed[0][0],
    { "aria-label": "Cash flows of", onchange: draw },
  );
  draw();
  return fullCard("Cash flows", "rates to come are expected values", h("div", { class: "heading" }, deal), body);
}

function exerciseCards(results) {
  const callable = [...results.entries()].filter(([, result]) => result.exercise_probabilities?.length);
  return callable.slice(0, MAX_EXERCISES).map(([k, result]) => {
    const rungs = result.exercise_probabilities.map((value, j) => ({
      label: timeText(result.exercise_times[j]),
      value,
    }));
    const ever = rungs.reduce((sum, rung) => sum + rung.value, 0);
    return card(
      `Exercise: ${dealName(result, k)}`,
      `probability by date; ${percent(ever, 1)} in all`,
      ladder(["At", "Probability"], rungs, (value) => percent(value, 1)),
    );
  });
}
