// The form's parts for a market's or a model's other currencies: each one's own market, its FX quotes, and correlations.

import { button, h, select } from "./dom.js";
import { objectEditor } from "./fields.js";
import { BP, currencyOf, PERCENT, PLAIN } from "./format.js";
import { selectorOf, store } from "./inputs.js";
import { ratesParts, volsParts } from "./market-form.js";
import { part } from "./parts.js";
import { choices, isObject, itemsOf, shapeOf } from "./schema.js";
import { correlationSheet, tenorSheet } from "./sheets.js";

const FX_QUOTES = {
  forward_points: { heading: "Forward points (pips)", unit: PLAIN },
  basis_spreads: { heading: "Basis spreads (bp)", unit: BP },
  vols: { heading: "FX vols (%)", unit: PERCENT },
};

/** `place` is that of the market or the model, `rates`, that holds them. */
export function currencyParts(rates, node, place, editing) {
  const item = itemsOf(shapeOf(node, rates).properties.other_currencies);
  if (isObject(rates.other_currencies)) rates.other_currencies = [rates.other_currencies];
  const others = rates.other_currencies ?? [];
  const parts = others.map((other, k) => {
    const code = currencyOf(other) ?? `currency_${k + 2}`;
    const own = {
      path: [...place.path, "other_currencies", k],
      prefix: `${place.prefix}${code}_`,
      name: `${place.prefix}${code}_${place.path[0] === "model" ? "model" : "market"}`,
    };
    const ownEditing = { ...editing, index: other.index?.name ?? other.index };
    const drop = () => {
      others.splice(k, 1);
      store(
        rates,
        "currency_correlations",
        rates.currency_correlations?.filter((row) => !mentions(row, code)),
      );
      if (others.length) return;
      delete rates.other_currencies;
      delete rates.currency_correlations;
    };
    const remove = button("Remove", () => editing.change(drop, `#add-${place.prefix}currency`), {
      "aria-label": `Remove ${code}`,
    });
    return [
      ratesParts(other, item, own, ownEditing, remove),
      "swaptions" in shapeOf(item, other).properties && volsParts(other, own, ownEditing),
      fxPart(other, shapeOf(item, other).properties.fx, code, [...own.path, "fx"], editing),
    ];
  });
  return [parts, joiningPart(rates, item, place, editing)];
}

const mentions = (row, code) => row.slice(0, 2).some((name) => name?.toUpperCase().includes(code));

function fxPart(other, node, code, path, { change }) {
  other.fx ??= {};
  const { fx } = other;
  const quoted = Object.keys(FX_QUOTES).filter((name) => isObject(fx[name]));
  const sheets = quoted.map((name) => tenorSheet(fx, name, [...path, name], FX_QUOTES[name], change));
  const adders = Object.keys(FX_QUOTES)
    .filter((name) => !quoted.includes(name))
    .map((name) => {
      const add = () => change(() => store(fx, name, { "1Y": null }), selectorOf([...path, name, "1Y"]));
      return button(`Add ${name === "vols" ? "FX vols" : name.replace("_", " ")}`, add, { class: "small" });
    });
  return part(
    `${code} exchange rate`,
    path,
    null,
    objectEditor(fx, node, path, { skip: Object.keys(FX_QUOTES) }),
    sheets.map((sheet) => h("div", { class: "quotes" }, sheet)),
    adders.length > 0 && h("div", { class: "heading" }, adders),
  );
}

/** The menu that adds a currency, by its index, and the correlations between those that there are. */
function joiningPart(rates, item, place, { change }) {
  const others = rates.other_currencies ?? [];
  const base = currencyOf(rates);
  const taken = [base, ...others.map(currencyOf)];
  const indices = choices(shapeOf(item, {}).properties.index).filter((name) => !taken.includes(name.slice(0, 3)));
  const menu = select([["", "Index…"], ...indices.map((name) => [name, name])], "", {
    "aria-label": "Index of the currency to add",
    oninput: (event) => event.stopPropagation(),
  });
  const addCurrency = () => {
    if (!menu.value) return menu.focus();
    const added = {
      index: menu.value,
      curve: { type: "quotes", quotes: [{ type: "swap", tenor: "1Y", rate: null }] },
      fx: { pair: menu.value.slice(0, 3) + (base ?? "") },
    };
    const rate = [...place.path, "other_currencies", others.length, "curve", "quotes", 0, "rate"];
    change(() => store(rates, "other_currencies", [...others, added]), selectorOf(rate));
  };
  const add = button("Add", addCurrency, { id: `add-${place.prefix}currency`, "aria-label": "Add the currency" });
  const path = [...place.path, "currency_correlations"];
  return part("Currencies", path, [menu, add], others.length > 0 && correlations(rates, path, change));
}

function correlations(rates, path, change) {
  const rows = rates.currency_correlations;
  if (rows?.length) {
    const hint = "A currency stands for the level of its rates. Any two that are not listed have a correlation of 0.";
    return [h("div", { class: "quotes" }, correlationSheet(rows, path, change)), h("p", { class: "muted" }, hint)];
  }
  const set = (value) => () => change(() => store(rates, path.at(-1), value), selectorOf([...path, 0, 0]));
  return [
    h("p", { class: "muted" }, rows ? "Every correlation is 0." : "A simulation needs their correlations."),
    h(
      "div",
      { class: "heading" },
      button("Add a correlation", set([[null, null, null]])),
      !rows && button("Set them all to 0", set([])),
    ),
  ];
}
