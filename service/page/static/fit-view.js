// How well the model gives back its quotes.

import { card, headline } from "./cards.js";
import { BP, PERCENT, fixed, inUnit, largest, percent, timeText, title, volUnit, words } from "./format.js";
import { heatTable } from "./heat-maps.js";

const KINDS = ["swaptions", "caps", "caplets", "swap_correlations"];

/** The quotes by kind and unit, since errors in different units have no common scale. */
function groups(fit, market) {
  return KINDS.filter((kind) => fit[kind]).flatMap((kind) => {
    const asked = strikesAsked(market[kind]);
    const quotes = fit[kind].quotes.map((quote, k) => ({ ...quote, atm: asked[k] === "atm" }));
    return [...Map.groupBy(quotes, (quote) => volUnit(quote.vol_type))].map(([unit, rows]) => ({ kind, unit, rows }));
  });
}

/** In the fit's order. It gives every strike as a number, at the money too. */
const strikesAsked = (items) =>
  items.flatMap((item) => {
    const strike = (j) => item.strikes?.[j] ?? item.strike ?? "atm";
    return item.vols ? item.vols.flatMap((row) => row.flatMap((vol, j) => (vol === null ? [] : [strike(j)]))) : [strike(0)];
  });

export function fitHeadline({ fit, model }, market) {
  const errors = groups(fit, market).map(({ kind, unit, rows }) => {
    const all = rows.map((quote) => inUnit(quote.error, unit));
    const rms = Math.sqrt(all.reduce((sum, error) => sum + error ** 2, 0) / all.length);
    return [`${title(kind)}: rms error`, `${fixed(rms, 2)} ${unit.sign}`, `largest ${fixed(largest(all), 2)}`];
  });
  return headline([
    ["Fit", fit.converged ? "Converged" : "Did not converge", null, fit.converged ? "" : "poor"],
    ...errors,
    ["Dynamics", title(model.dynamics.type), model.factors && `${model.factors} ${model.factors === 1 ? "factor" : "factors"}`],
    ["Volatility", title(model.volatility.type)],
  ]);
}

export function fitCards(fit, market) {
  return groups(fit, market).map(({ kind, unit, rows }) => {
    const cube = kind === "swaptions" && rows.some((quote) => !quote.atm);
    const cells = rows.map((quote) => {
      const strike = quote.atm ? "ATM" : percent(quote.strike ?? 0, 2);
      const time = timeText(quote.expiry ?? quote.maturity ?? quote.start);
      const lengths = quote.tenors ?? (kind === "swaptions" ? [quote.tenor] : null);
      return {
        row: cube ? `${time} at ${strike}` : time,
        column: lengths?.map(timeText).join("/") ?? strike,
        order: lengths?.[0] ?? quote.strike,
        value: inUnit(quote.error, unit),
        note: `Market ${fixed(inUnit(quote.market, unit), 2)}, model ${fixed(inUnit(quote.model, unit), 2)}`,
      };
    });
    const corner = { caps: "Maturity", caplets: "Start" }[kind] ?? "Expiry";
    // Errors well inside any bid-ask spread stay pale.
    const leastScale = unit === BP ? 1 : unit === PERCENT ? 0.25 : 0.05;
    const note = `model − market${unit.sign && `, ${unit === BP ? "bp" : "vol points"}`}`;
    return card(`Fit errors: ${words(kind)}`, note, heatTable(corner, cells, 2, leastScale));
  });
}
