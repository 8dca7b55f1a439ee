// Numbers, times and names for people to read. The same in every locale, as the inputs are.

export const BP = { exponent: 4, sign: "bp" };
export const PERCENT = { exponent: 2, sign: "%" };
export const PLAIN = { exponent: 0, sign: "" };

export const volUnit = (type) => (type === "normal" ? BP : type ? PERCENT : PLAIN);
/** The least range of a chart's axis of vols, so that a flat smile looks flat. */
export const leastVolSpan = (unit) => (unit === BP ? 10 : 2);

export const inUnit = (value, unit) => Number((value * 10 ** unit.exponent).toPrecision(12));

export function fixed(value, decimals) {
  const options = { minimumFractionDigits: decimals, maximumFractionDigits: decimals, signDisplay: "negative" };
  return value.toLocaleString("en-US", options).replace("-", "−");
}

export const largest = (values) => values.reduce((most, value) => Math.max(most, Math.abs(value)), 0);

/** The decimals that give the largest of the values that many digits. */
export function decimalsFor(values, digits) {
  const size = largest(values);
  return size ? Math.min(12, Math.max(0, digits - 1 - Math.floor(Math.log10(size)))) : 2;
}

export const percent = (value, decimals = 3) => `${fixed(value * 100, decimals)}%`;

/** The tenor that a dated time is a few days from, or else years. */
export function timeText(time) {
  if (typeof time === "string") return time;
  if (time < 0.075) return `${Math.round(time * 365)}D`;
  const months = Math.round(time * 12);
  if (Math.abs(time * 12 - months) > 0.3) return `${time.toFixed(2)}Y`;
  return months % 12 && (months < 24 || months % 3) ? `${months}M` : `${months / 12}Y`;
}

export function years(time, valuationDate) {
  if (typeof time === "number") return time;
  const [, count, unit] = /^(\d+)([DWMY])$/.exec(time) ?? [];
  if (unit) return count / { D: 365, W: 365 / 7, M: 12, Y: 1 }[unit];
  return (Date.parse(time) - Date.parse(valuationDate)) / 864e5 / 365;
}

/** The code of a market's or a model's currency, if its index shows it. */
export const currencyOf = ({ index }) => /^[A-Z]{3}(?=-|$)/.exec(index?.currency ?? index?.name ?? index ?? "")?.[0];
/** Whether a deal's strike and forward are exchange rates, however its type is spelt. */
export const isOnExchangeRate = (deal) => /^\s*(fx|outright)/i.test(deal.type ?? "");

export const dealName = (result, k) => result.id ?? `Deal ${k + 1}`;
export const words = (name) =>
  String(name)
    .replaceAll("_", " ")
    .replace(/\bfx\b/, "FX");
export const title = (name) => words(name).replace(/^./, (letter) => letter.toUpperCase());
export const pathText = (loc) =>
  loc
    .map((key) => (typeof key === "number" ? `[${key}]` : `.${key}`))
    .join("")
    .replace(/^\./, "");

/** JSON with each short list or object on one line. */
export function pretty(value, indent = "") {
  if (value === null || typeof value !== "object") return JSON.stringify(value);
  const inner = `${indent}  `;
  const isList = Array.isArray(value);
  const entries = Object.entries(value).filter(([, item]) => item !== undefined);
  const parts = entries.map(([key, item]) => (isList ? "" : `${JSON.stringify(key)}: `) + pretty(item, inner));
  const [open, close] = isList ? "[]" : "{}";
  const line = open + parts.join(", ") + close;
  const flat = isList && value.every((item) => item === null || typeof item !== "object");
  if (flat || (line.length <= 64 && !line.includes("\n"))) return line;
  return `${open}\n${inner}${parts.join(`,\n${inner}`)}\n${indent}${close}`;
}
