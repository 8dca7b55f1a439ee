// A cube's smiles: the model's vols against the quotes, for each swaption that is quoted at several strikes.

import { fullCard } from "./cards.js";
import { h, put, select } from "./dom.js";
import { inUnit, leastVolSpan, timeText, volUnit } from "./format.js";
import { lineChart } from "./line-chart.js";

/** A chart for each tenor at a chosen expiry. It is null if the market has no smiles. */
export function smilesCard(fit, code) {
  const sameSmile = (quote) => `${quote.expiry} ${quote.tenor} ${quote.vol_type}`;
  const smiles = [...Map.groupBy(fit.swaptions?.quotes ?? [], sameSmile).values()].filter(
    (quotes) => quotes.length > 1,
  );
  if (!smiles.length) return null;
  const byExpiry = Map.groupBy(smiles, ([quote]) => timeText(quote.expiry));
  const expiries = [...byExpiry.keys()];
  const charts = h("div", { class: "multiples" });
  const draw = () => put(charts, byExpiry.get(expiry.value).map(smileChart));
  const expiry = select(
    expiries.map((name) => [name, `Expiry ${name}`]),
    expiries[0],
    { "aria-label": "Expiry of the smiles", onchange: draw },
  );
  draw();
  return fullCard(
    code ? `${code} swaption smiles` : "Swaption smiles",
    "by strike; dots are quotes, and lines the model",
    h("div", { class: "heading" }, expiry),
    charts,
  );
}

function smileChart(quotes) {
  const [{ expiry, tenor, vol_type: volType }] = quotes;
  const unit = volUnit(volType);
  const name = `${timeText(expiry)} into ${timeText(tenor)}`;
  const byStrike = quotes.toSorted((a, b) => a.strike - b.strike);
  const points = (chosen, field) => chosen.map((quote) => [quote.strike * 100, inUnit(quote[field], unit)]);
  const leftOut = byStrike.filter((quote) => quote.fitted === false);
  const series = [
    { colour: 0, points: points(byStrike, "model") },
    {
      colour: 1,
      line: false,
      dots: true,
      points: points(
        byStrike.filter((quote) => quote.fitted !== false),
        "market",
      ),
    },
    { name: leftOut.length > 0 && "Not fitted", colour: 3, line: false, dots: true, points: points(leftOut, "market") },
  ];
  const y = { leastSpan: leastVolSpan(unit) };
  const chart = lineChart(`The smile of the ${name} swaption`, series, { suffix: "%" }, y, { isSmall: true });
  return h("div", {}, h("h3", {}, `${name}, ${unit.sign}`), chart);
}
