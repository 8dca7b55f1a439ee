// The trades that hedge a book.

import { dataTable, fullCard } from "./cards.js";
import { button, h } from "./dom.js";
import { dealName, decimalsFor, fixed, percent, words } from "./format.js";

/** `add` takes the trades, and says whether it has added them to the request. */
export function hedgeCard({ deals, delta_left: deltaLeft, vega_left: vegaLeft }, add) {
  if (!deals.length) return fullCard("Hedge trades", "", h("p", { class: "muted" }, "There is nothing to trade."));
  const decimals = decimalsFor(
    deals.map((deal) => deal.notional),
    6,
  );
  const rows = deals.map((deal, k) => {
    const { side = "", strike, fixed_rate: fixedRate, rate } = deal.legs?.[0] ?? deal; // the fixed leg comes first
    const terms = [words(deal.type), deal.legs ? `${side} fixed` : side, percent(strike ?? fixedRate ?? rate)];
    return [dealName(deal, k), ...terms, fixed(deal.notional, decimals)];
  });
  const left = Object.entries({ delta: deltaLeft, vega: vegaLeft })
    .filter(([, share]) => share != null)
    .map(([name, share]) => `${percent(share, 1)} of the ${name}`);
  const adding = button("Add to the deals", () => {
    adding.disabled = add(deals);
  });
  return fullCard(
    "Hedge trades",
    "a negative notional is sold",
    dataTable(["Trade", "Type", "Side", "Rate", "Notional"], rows, { textColumns: 3 }),
    h(
      "div",
      { class: "buttons" },
      h("span", { class: "muted" }, left.length > 0 && `They leave ${left.join(" and ")}.`),
      adding,
    ),
  );
}
