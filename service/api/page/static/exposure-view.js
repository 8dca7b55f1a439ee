// A netting set's exposure through time, and its CVA.

import { card, dataTable, estimateFigure, fullCard, headline, notice, notices, runFigures } from "./cards.js";
import { h, put, select } from "./dom.js";
import { dealName, decimalsFor, fixed, inUnit, PERCENT, timeText } from "./format.js";
import { ladderOf, riskCards } from "./greeks-view.js";
import { lineChart } from "./line-chart.js";
import { SAMPLE_CREDIT } from "./workspace.js";

const SAMPLE_NOTE = `This CVA is for a sample counterparty, with a hazard rate of ${inUnit(SAMPLE_CREDIT.hazard_rate, PERCENT)}% and a recovery of ${inUnit(SAMPLE_CREDIT.recovery, PERCENT)}%. Give your own under Exposure.`;
const MAX_SHARES = 500;
const ADJUSTMENTS = [
  ["CVA", "cva"],
  ["DVA", "dva"],
  ["FVA", "fva"],
  ["Effective EPE", "effective_epe"],
];

/** The figures at one date: each has a `name` for people, a `column` for CSV, a `value` and a `std_error`. */
export function profileFigures(point) {
  const potentials = point.pfe.map((pfe) => {
    const level = inUnit(pfe.quantile, PERCENT);
    return { name: `PFE ${level}%`, column: `pfe_${level}`, ...pfe };
  });
  return [
    { name: "Discounted EPE", column: "discounted_epe", ...point.discounted_epe },
    { name: "Discounted ENE", column: "discounted_ene", ...point.discounted_ene },
    ...potentials,
  ];
}

/** The whole request's figures, and under them those of the netting set that is chosen. */
export function drawExposure(root, answer, request) {
  const sets = answer.netting_sets ?? [];
  const adjustments = ADJUSTMENTS.map(
    ([name, field]) => answer[field] && estimateFigure(name, answer[field].value, answer[field].std_error),
  );
  const shownSet = select([["", "All the sets together"], ...sets.map(({ id }, j) => [j, id])], "", {
    "aria-label": "Netting set to show",
    onchange: () => draw(true),
  });
  const fixedCards = [
    headline([...adjustments, ...peakFigures(answer.profile), ...runFigures(answer)]),
    JSON.stringify(request.counterparty) === JSON.stringify(SAMPLE_CREDIT) && notice(SAMPLE_NOTE),
    notices(answer.warnings),
    sets.length > 0 && setsCard(sets, shownSet),
  ];
  const greeks = riskCards([["CVA", answer]], request);

  function draw(keepsFocus) {
    const set = sets[shownSet.value];
    const { profile } = set ?? answer;
    const figuresByDate = profile.map(profileFigures);
    const deals = answer.deals.map((deal, k) => ({ ...deal, id: dealName(deal, k) }));
    put(
      root,
      fixedCards,
      profileChart(profile, figuresByDate),
      sharesCard(deals.filter((deal) => deal.cva_share && (!set || deal.netting_set === set.id))),
      greeks,
      profileTable(profile, figuresByDate),
    );
    if (keepsFocus) shownSet.focus();
  }

  draw(false);
}

/** The highest value of each figure over the dates. */
function peaks(profile) {
  const figuresByDate = profile.map(profileFigures);
  return figuresByDate[0].map((_, j) =>
    figuresByDate.map((figures) => figures[j]).reduce((a, b) => (b.value > a.value ? b : a)),
  );
}

const peakName = ({ name }) => `Peak ${name.replace("Discounted ", "")}`;
const peakFigures = (profile) =>
  peaks(profile).map((peak) => estimateFigure(peakName(peak), peak.value, peak.std_error));

function setsCard(sets, chooser) {
  const adjustments = ADJUSTMENTS.filter(([, field]) => sets.some((set) => set[field]));
  const estimates = sets.map((set) => [...adjustments.map(([, field]) => set[field]), ...peaks(set.profile)]);
  const decimals = decimalsFor(
    estimates.flat().map((each) => each?.value ?? 0),
    6,
  );
  const cell = (each) => (each ? `${fixed(each.value, decimals)} ± ${fixed(each.std_error, decimals)}` : "");
  const headers = ["Netting set", ...adjustments.map(([name]) => name), ...peaks(sets[0].profile).map(peakName)];
  const table = dataTable(
    headers,
    sets.map(({ id }, j) => [id, ...estimates[j].map(cell)]),
  );
  return fullCard(
    "Netting sets",
    "on the same paths",
    table,
    h("label", { class: "inline chooser" }, "Show below", chooser),
  );
}

function profileChart(profile, figuresByDate) {
  const series = figuresByDate[0].map(({ name, column }, j) => {
    const sign = column === "discounted_ene" ? -1 : 1;
    const points = profile.map(({ time }, k) => [time, sign * figuresByDate[k][j].value]);
    const margins = figuresByDate.map((figures) => 2 * figures[j].std_error);
    return { name, points, band: points.map(([time, value], k) => [time, value - margins[k], value + margins[k]]) };
  });
  const chart = lineChart("The exposure at each date", series, { suffix: "Y" }, {}, { isWide: true });
  return fullCard("Profile", "± 2 standard errors; the ENE is drawn below zero", chart);
}

function sharesCard(deals) {
  if (deals.length < 2) return null;
  const shares = deals.slice(0, MAX_SHARES).map((deal) => ({ ...deal.cva_share, label: deal.id }));
  const note = deals.length > MAX_SHARES ? `the first ${MAX_SHARES} deals` : "they add up to the CVA";
  return card("Shares of the CVA", note, ladderOf(["Deal", "Share"], shares));
}

function profileTable(profile, figuresByDate) {
  const decimals = decimalsFor(
    figuresByDate.flat().map((figure) => figure.value),
    5,
  );
  const rows = profile.map((point, k) => [
    timeText(point.date ?? point.time),
    ...figuresByDate[k].flatMap(({ value, std_error }) => [fixed(value, decimals), fixed(std_error, decimals)]),
  ]);
  const headers = ["Date", ...figuresByDate[0].flatMap(({ name }) => [name, "±"])];
  return fullCard("Exposure by date", "", dataTable(headers, rows));
}
