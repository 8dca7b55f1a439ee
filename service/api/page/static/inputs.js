// One input, bound to one value of the request. Its label shows its unit; the request holds decimals.

import { h } from "./dom.js";
import { BP, PERCENT, PLAIN, inUnit, isOnExchangeRate, volUnit } from "./format.js";

const RATES = new Set([
  "rate",
  "rates",
  "strike",
  "strikes",
  "cap_strike",
  "floor_strike",
  "fixed_rate",
  "spread",
  "shift",
  "barrier",
  "initial",
  "target",
  "lower",
  "upper",
  "cap",
  "floor",
  "daily_cap",
  "daily_floor",
  "first_rate",
  "first_regular_rate",
  "index_floor",
  "ultimate_forward_rate",
  "fee_rate",
  "exercise_fee",
  "hazard_rate",
  "recovery",
]);
const SMALL_RATES = new Set([
  "convexity",
  "offset",
  "offsets",
  "smoothing",
  "credit_spread",
  "spreads",
  "rate_shift",
  "shifts",
  "premium",
  "curve_quotes",
  "borrowing_spread",
  "lending_spread",
  "means",
  "deviations",
]);
const COUNTS = new Set([
  "notional",
  "paths",
  "amount",
  "fee",
  "threshold",
  "counterparty_threshold",
  "own_threshold",
  "minimum_transfer",
  "independent_amount",
]);
const VOLS = new Set(["vol", "vols", "atm_vols", "bid", "ask"]);
const TIMES = new Set([
  "start",
  "starts",
  "end",
  "maturity",
  "maturities",
  "expiry",
  "expiries",
  "tenor",
  "tenors",
  "times",
  "horizon",
  "exercise",
  "fixing",
  "forward",
  "at",
  "dates",
  "margin_period",
  "until",
  "convergence_point",
]);
const NUMBER = /^([-+]?(?:[1-9]\d{0,2}(?:,\d{3})+|\d*)(?:\.\d*)?)(?:e([-+]?\d{1,2}))?\s*(%|bp|k|mm?|bn)?$/i;

export function unitOf(name, owner) {
  if (VOLS.has(name)) return volUnit(owner.vol_type);
  if (name === "strike" && isOnExchangeRate(owner)) return PLAIN;
  return RATES.has(name) ? PERCENT : SMALL_RATES.has(name) ? BP : PLAIN;
}

export const locOf = (path) => JSON.stringify(path);
export const selectorOf = (path) => `[data-loc="${CSS.escape(locOf(path))}"]`;

function readNumber(text, name, unit) {
  const [, digits = "", exponent = 0, suffix] = NUMBER.exec(text.replace("−", "-")) ?? [];
  const counts = COUNTS.has(name);
  const powers = unit.sign ? { "%": -2, bp: -4 } : counts ? { k: 3, m: 6, mm: 6, bn: 9 } : {};
  const power = suffix ? powers[suffix.toLowerCase()] : -unit.exponent;
  if (!/\d/.test(digits) || power === undefined || (digits.includes(",") && !counts)) return null;
  return Number(`${digits.replaceAll(",", "")}e${Number(exponent) + power}`); // exact, unlike a division
}

/** Words that the service reads, such as "par", "atm+25bp", "1Y6M" or a formula, are passed on where `takesWords`. */
function readOne(text, name, unit, numeric, takesWords) {
  if (/^\d+[dwmy]$/i.test(text) && (TIMES.has(name) || /frequency|cms/.test(name))) return text.toUpperCase();
  if (!numeric) return text;
  if (name.startsWith("strike") && text.toLowerCase() === "atm") return "atm";
  if (TIMES.has(name) && /^\d{4}-\d\d-\d\d$/.test(text)) return text;
  const number = readNumber(text, name, unit);
  if (number !== null) return number;
  if ((takesWords || TIMES.has(name)) && /[a-z%]|^\d{4}-/i.test(text) && !/^[\d\s]+,/.test(text)) return text;
  if (TIMES.has(name))
    throw new RangeError(`“${text}” is not a time. Write a tenor (5Y), a date (2030-02-12) or years (2.5).`);
  throw new RangeError(`“${text}” is not a number. Write digits with a decimal point, such as 4.25.`);
}

/** A value as its input shows it. */
export function showValue(value, name, unit) {
  if (Array.isArray(value)) return value.map((item) => showValue(item, name, unit)).join(" | ");
  if (typeof value !== "number") return value === "atm" ? "ATM" : String(value ?? "");
  if (COUNTS.has(name)) return value.toLocaleString("en-US", { maximumFractionDigits: 12 });
  if (!unit.sign) return String(value);
  return inUnit(value, unit).toLocaleString("en-US", {
    minimumFractionDigits: unit === BP ? 1 : 2,
    maximumFractionDigits: 12,
    useGrouping: false,
  });
}

/** Sets owner[key]. An emptied field is left out of an object, and is null in a list. */
export function store(owner, key, value) {
  if (value !== undefined) owner[key] = value;
  else if (Array.isArray(owner)) owner[key] = null;
  else delete owner[key];
}

/** Text that `read` refuses is kept as the control's validation message, and stops the request from being sent. */
export function bind(control, owner, key, read) {
  let before = owner[key];
  control.addEventListener("focus", () => (before = owner[key]));
  control.addEventListener("input", () => {
    try {
      const text = control.value.trim();
      store(owner, key, text ? read(text) : undefined);
      control.setCustomValidity("");
    } catch (error) {
      store(owner, key, before); // not the 4 that was typed on the way to 4,5
      control.setCustomValidity(error.message);
    }
  });
  return control;
}

/** list: "always", or "may" for a field that takes one value or several. */
export function textInput(
  owner,
  key,
  path,
  { name = key, unit = PLAIN, numeric = true, takesWords, list, ...attributes } = {},
) {
  const read = (text) => {
    const values = (list ? text.split("|") : [text]).map((item) =>
      readOne(item.trim(), name, unit, numeric, takesWords),
    );
    return list === "always" || values.length > 1 ? values : values[0];
  };
  const text = () => showValue(owner[key], name, unit);
  const input = h("input", {
    value: text(),
    "data-loc": locOf(path),
    autocomplete: "off",
    spellcheck: "false",
    ...attributes,
  });
  input.addEventListener("change", () => {
    if (input.validity.valid) input.value = text(); // shows how it was read
  });
  return bind(input, owner, key, read);
}
