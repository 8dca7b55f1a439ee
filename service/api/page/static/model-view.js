// A calibrated model: its fit, and what the service reads off it.

import { Refusal, call } from "./api.js";
import { card, notices } from "./cards.js";
import { h, put } from "./dom.js";
import { fitCards, fitHeadline } from "./fit-view.js";
import { BP, currencyOf, inUnit, leastVolSpan, timeText, volUnit, words, years } from "./format.js";
import { matrixChart } from "./heat-maps.js";
import { lineChart } from "./line-chart.js";
import { smilesCard } from "./smiles-view.js";
import { surfaceChart } from "./surface-chart.js";

const LADDER = [3, 6, 12, 24, 36, 48, 60, 84, 120, 180, 240, 360]; // months

export async function drawModel(root, answer, market, signal) {
  const { model, fit } = answer;
  const quoted = [market.swaptions, market.caps, market.caplets].flat().find(Boolean);
  // The fit has the vol type in the schema's own spelling, which the request need not.
  const volType = (fit.swaptions ?? fit.caps ?? fit.caplets)?.quotes[0].vol_type ?? "normal";
  const units = { vol_type: volType, shift: quoted?.shift };
  const view = {
    model,
    fit,
    units,
    fixedFrequency: market.swaptions?.[0]?.fixed_frequency,
    unit: volUnit(units.vol_type),
    price: (body) => call("price", { model_id: answer.model_id, ...body }, { signal }),
    implied: (body) => call(`models/${answer.model_id}/implied`, body, { signal }),
  };
  const code = fit.other_currencies && currencyOf(model);
  const inUnits = `${words(units.vol_type)}, ${view.unit.sign}`;
  const charts = [
    ["Curve", "rates by years from today", curve],
    ["Vol surface", `model swaptions at the money, ${inUnits}`, surface],
    ["Smile", `model caplets by strike, ${inUnits}`, smile],
    ["Correlations", "of the forwards today, by reset", correlations],
  ].map(([name, note, draw]) => ({ name, note, draw, body: h("div", {}, h("p", { class: "muted" }, "Working…")) }));
  const [first, ...others] = charts.map(({ name, note, body }) => card(code ? `${name}: ${code}` : name, note, body));
  put(
    root,
    fitHeadline(answer, market, code),
    notices(answer.warnings),
    first,
    fitCards(fit, market, code),
    smilesCard(fit, code),
    others,
    otherFits(answer, market),
  );

  for (const { draw, body } of charts) {
    try {
      view.grid ??= await readGrid(view);
      put(body, await draw(view));
    } catch (error) {
      if (!(error instanceof Refusal || signal.aborted)) throw error;
      put(body, h("p", { class: "muted" }, signal.aborted ? "Stopped." : `Not available. ${error.message}`));
    }
  }
}

/** The fit of each of the market's other currencies, under a headline of its own. */
function otherFits({ fit, model }, market) {
  return Object.entries(fit.other_currencies ?? {}).map(([code, own], k) => {
    const quotes = [market.other_currencies].flat()[k];
    const headline = fitHeadline({ fit: own, model: model.other_currencies[k] }, quotes, code);
    return h("div", { class: "full cards nested" }, headline, fitCards(own, quotes, code), smilesCard(own, code));
  });
}

/** The index tenor and the horizon in months, and the model's forward rates. */
async function readGrid({ model, price }) {
  const name = model.index.name ?? model.index;
  const tenor = model.index.tenor ?? /\d+M$/.exec(name)?.[0] ?? "3M";
  const step = years(tenor) * 12;
  const months = Math.max(1, Math.round(years(model.horizon, model.valuation_date) / years(tenor))) * step;
  const end = Number.isInteger(months) ? `${months}M` : months / 12;
  const swap = {
    type: "swap",
    side: "payer",
    start: "0M",
    end,
    fixed_rate: 0,
    fixed_frequency: tenor,
    float_frequency: tenor,
  };
  const { results } = await price({ deals: [swap], cash_flows: true });
  const inYears = (time) => years(time, model.valuation_date);
  const periods = results[0].cash_flows
    .filter((flow) => flow.leg === "floating")
    .map((flow) => ({
      start: inYears(flow.start),
      end: inYears(flow.end),
      paid: inYears(flow.payment),
      rate: flow.rate,
      zero: -Math.log(flow.discount_factor) / inYears(flow.payment),
    }));
  return { tenor, step, months, periods };
}

function curve({ grid, fit, model }) {
  const last = grid.periods.at(-1).end + 0.1;
  const quotes = (fit.curve?.quotes ?? []).filter((quote) => quote.maturity <= last);
  const series = [
    {
      name: `${grid.tenor} forwards`,
      points: grid.periods.flatMap(({ start, end, rate }) => [
        [start, rate * 100],
        [end, rate * 100],
      ]),
    },
    {
      name: `${model.discount_curve ? "Discount zero" : "Zero"} rates, continuous`,
      points: grid.periods.map(({ paid, zero }) => [paid, zero * 100]),
    },
    quotes.length > 0 && {
      name: "Quotes",
      points: quotes.map((quote) => [quote.maturity, quote.market * 100]),
      line: false,
      dots: true,
    },
  ];
  return lineChart("Forward and zero rates", series.filter(Boolean), { suffix: "Y" }, { suffix: "%", leastSpan: 0.2 });
}

/** By formula, or by simulation where the dynamics have none. */
async function vols({ implied }, body) {
  try {
    return await implied(body);
  } catch (error) {
    if (error.status !== 422) throw error;
    return implied({ ...body, method: "monte_carlo", simulation: { paths: 16384 } });
  }
}

const nothing = (text) => h("p", { class: "muted" }, text);

async function surface(view) {
  const { grid, unit, units, fixedFrequency } = view;
  const onGrid = LADDER.filter((months) => months >= grid.step);
  const half = grid.months / 2;
  const expiries = onGrid.filter((months) => months <= half).map((months) => timeText(months / 12));
  const tenors = onGrid
    .filter((months) => months <= half && (months >= 12 || half < 24))
    .map((months) => timeText(months / 12));
  if (expiries.length < 2 || tenors.length < 2) return nothing("The model is too short for a surface.");
  const { swaptions } = await vols(view, {
    swaptions: { expiries, tenors, fixed_frequency: half < 24 ? undefined : fixedFrequency, ...units },
  });
  const values = swaptions.vols.map((row) => row.map((vol) => vol && inUnit(vol, unit)));
  if (values.flat().every((value) => value === null)) return nothing("These swaptions have no vol of this type.");
  return surfaceChart(
    "Swaption vols by expiry and tenor",
    expiries,
    tenors,
    values,
    ["Expiry", "Tenor"],
    leastVolSpan(unit),
  );
}

async function smile(view) {
  const { grid, unit, units, fit } = view;
  const quotes = (fit.caplets?.quotes ?? []).filter((quote) => quote.vol_type === units.vol_type);
  const quotedStarts = [...new Set(quotes.map((quote) => quote.start))];
  const hasSmile = quotes.length > quotedStarts.length;
  const candidates = hasSmile
    ? quotedStarts
    : LADDER.filter(
        (months) => months >= Math.max(grid.step, Math.min(12, grid.months / 4)) && months <= grid.months * 0.75,
      ).map((months) => timeText(months / 12));
  const starts = [...new Set([candidates[0], candidates[candidates.length >> 1], candidates.at(-1)])].filter(Boolean);
  if (!starts.length) return nothing("The model is too short for a smile.");
  const centre =
    Math.round((grid.periods.reduce((sum, period) => sum + period.rate, 0) / grid.periods.length) * 200) / 200;
  const span = hasSmile ? quotes.map((quote) => quote.strike) : [centre - 0.02, centre + 0.02];
  const low = Math.min(...span);
  const high = Math.max(...span);
  const strikes = Array.from({ length: 21 }, (_, k) => low + (k * (high - low)) / 20).filter(
    (strike) => unit === BP || strike + (units.shift ?? 0) > 1e-4,
  );
  const { caplets } = await vols(view, { caplets: { starts, strikes, ...units } });
  const series = starts
    .flatMap((start, colour) => [
      {
        name: timeText(start),
        colour,
        points: caplets.vols[colour].flatMap((vol, j) => (vol === null ? [] : [[strikes[j] * 100, inUnit(vol, unit)]])),
      },
      {
        colour,
        line: false,
        dots: true,
        points: quotes
          .filter((quote) => timeText(quote.start) === timeText(start))
          .map((quote) => [quote.strike * 100, inUnit(quote.market, unit)]),
      },
    ])
    .filter((line) => line.points.length);
  if (!series.length) return nothing("These caplets have no vol of this type.");
  const y = { leastSpan: leastVolSpan(unit) };
  return lineChart("Caplet vols by strike; dots are quotes", series, { suffix: "%" }, y);
}

async function correlations({ implied, grid }) {
  if (grid.periods.length < 3) return nothing("The model has too few forwards.");
  const { starts, instantaneous } = (await implied({ correlations: { at: grid.periods[1].start } })).correlations;
  return matrixChart("Instantaneous correlations of the forwards", starts, instantaneous);
}
