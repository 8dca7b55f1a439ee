// How well the model gives back its quotes.

import { card, headline } from "./cards.js";
import { BP, PERCENT, fixed, inUnit, largest, percent, timeText, title, volUnit, words } from "./format.js";
import { heatTable } from "./heat-maps.js";
import { isSabr } from "./sheets.js";

const KINDS = ["swaptions", "caps", "caplets", "swap_correlations"];

/** The quotes by kind and unit, since errors in different units have no common scale. */
function groups(fit, market) {
  return KINDS.filter((kind) => fit[kind]).flatMap((kind) => {
    const items = [market[kind]].flat();
    const asked = items.some(isSabr) ? placesInSmiles(fit[kind].quotes) : strikesAsked(items);
    const quotes = fit[kind].quotes.map((quote, k) => ({ ...quote, asked: asked[k] }));
    return [...Map.groupBy(quotes, (quote) => volUnit(quote.vol_type))].map(([unit, rows]) => ({ kind, unit, rows }));
  });
}

/** The service chooses a SABR cube's strikes, which differ from smile to smile. So they go by their order in each. */
function placesInSmiles(quotes) {
  const counts = new Map();
  return quotes.map(({ expiry, tenor }) => {
    const smile = `${expiry} ${tenor}`;
    counts.set(smile, (counts.get(smile) ?? 0) + 1);
    return `Strike ${counts.get(smile)}`;
  });
}

/** As the request has them, in the fit's order. The fit gives every strike as a number, at the money too. */
function strikesAsked(items) {
  return items.flatMap((item) => {
    const text = (k) => {
      const offset = item.offsets?.[k] ?? item.offset;
      const strike = item.strikes?.[k] ?? item.strike ?? "atm";
      if (offset) return `${offset > 0 ? "+" : "−"}${inUnit(Math.abs(offset), BP)} bp`;
      return typeof strike === "number" ? percent(strike, 2) : String(strike).toUpperCase();
    };
    const walk = (vols, k) => (Array.isArray(vols) ? vols.flatMap(walk) : vols === null ? [] : [text(k)]);
    return walk(item.vols ?? item.vol, 0);
  });
}

/** `code` names the currency, in a market of several. */
export function fitHeadline({ fit, model }, market, code) {
  const errors = groups(fit, market).map(({ kind, unit, rows }) => {
    const fitted = rows.filter((quote) => quote.fitted !== false);
    const counted = fitted.length ? fitted : rows;
    const leftOut = counted.length < rows.length ? `; ${rows.length - counted.length} quotes not fitted` : "";
    const all = counted.map((quote) => inUnit(quote.error, unit));
    const rms = Math.sqrt(all.reduce((sum, error) => sum + error ** 2, 0) / all.length);
    return [
      `${title(kind)}: rms error`,
      `${fixed(rms, 2)} ${unit === PERCENT ? "points" : unit.sign}`,
      `largest ${fixed(largest(all), 2)}${leftOut}`,
    ];
  });
  return headline([
    [code ? `${code} fit` : "Fit", fit.converged ? "Converged" : "Did not converge", null, fit.converged ? "" : "poor"],
    ...errors,
    [
      "Dynamics",
      title(model.dynamics.type),
      model.factors && `${model.factors} ${model.factors === 1 ? "factor" : "factors"}`,
    ],
    ["Volatility", title(model.volatility.type)],
  ]);
}

export function fitCards(fit, market, code) {
  return groups(fit, market).map(({ kind, unit, rows }) => {
    const cube = kind === "swaptions" && new Set(rows.map((quote) => quote.asked)).size > 1;
    const cells = rows.map((quote) => {
      const time = timeText(quote.expiry ?? quote.maturity ?? quote.start);
      const lengths = quote.tenors ?? (kind === "swaptions" && !cube ? [quote.tenor] : null);
      return {
        row: cube ? `${time} × ${timeText(quote.tenor)}` : time,
        column: lengths?.map(timeText).join("/") ?? quote.asked,
        order: lengths?.[0] ?? 0, // strikes keep the request's order
        value: inUnit(quote.error, unit),
        note: `Market ${fixed(inUnit(quote.market, unit), 2)}, model ${fixed(inUnit(quote.model, unit), 2)}${quote.fitted === false ? ", not fitted" : ""}`,
      };
    });
    const corner = { caps: "Maturity", caplets: "Start" }[kind] ?? (cube ? "Swaption" : "Expiry");
    // Errors well inside any bid-ask spread stay pale.
    const leastScale = unit === BP ? 1 : unit === PERCENT ? 0.25 : 0.05;
    const note = `model − market${unit.sign && `, ${unit === BP ? "bp" : "vol points"}`}`;
    return card(`Fit errors: ${code ? `${code} ` : ""}${words(kind)}`, note, heatTable(corner, cells, 2, leastScale));
  });
}
