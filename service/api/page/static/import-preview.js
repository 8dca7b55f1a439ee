// What the import dialog shows of a table before it is used: its cells, a menu for each column, and what they become.

import { dataTable } from "./cards.js";
import { h, put, select } from "./dom.js";
import { fixed, title } from "./format.js";
import { showValue, unitOf } from "./inputs.js";

const IGNORE = "(ignore)";
const MOST_ROWS = 4;
const MOST_PROBLEMS = 4;
const CURE_BY_OPTIONS = /To leave it out, list it in ignore;.*/;
const A_CELL = /, row (\d+), column ([A-Z]+)/;

/** The reader's options, with what was chosen in the columns' menus. `picks` has a field for a header or a letter. */
export function withPicks(options, picks) {
  const columns = { ...options.columns };
  const ignore = [...(options.ignore ?? [])];
  for (const [name, field] of picks) {
    if (field === IGNORE) ignore.push(name);
    else columns[field] = name;
  }
  return { ...options, columns, ignore };
}

/** Draws a reading of `kind` in `root`. A menu writes into `picks`. */
export function drawPreview(root, kind, { preview, problems = [], value, notes }, picks) {
  const focused = root.contains(document.activeElement) && document.activeElement.dataset.column;
  const listed = problems
    .slice(0, MOST_PROBLEMS)
    .map(({ msg }) => h("li", {}, msg.replace(CURE_BY_OPTIONS, "Choose from its menu.")));
  const unlisted = problems.length - listed.length;
  put(
    root,
    preview && cellsTable(preview, problems, picks),
    problems.length > 0 && h("ul", { class: "notice" }, listed, unlisted > 0 && h("li", {}, `And ${unlisted} more.`)),
    value && outcome(kind, value),
    notes.map((note) => h("p", { class: "muted" }, note)),
  );
  if (focused) root.querySelector(`[data-column="${focused}"]`)?.focus();
}

function cellsTable({ columns, rows, more_rows: more, fields }, problems, picks) {
  const faulty = new Set(problems.map(({ msg }) => A_CELL.exec(msg)?.slice(1).join()));
  const faultyHeaders = problems.filter(({ loc }) => ["ignore", "columns"].includes(loc[2]));
  const asksFor = (letter) => faultyHeaders.some(({ msg }) => A_CELL.exec(msg)?.[2] === letter);
  const head = columns.map((column) =>
    h(
      "th",
      { scope: "col", class: asksFor(column.letter) && "faulty" },
      h("div", {}, h("span", { class: "muted" }, `${column.letter} `), column.header),
      fields.length > 0 && picker(column, columns, fields, picks),
    ),
  );
  const body = Object.entries(rows).map(([number, cells]) =>
    h(
      "tr",
      {},
      h("th", { scope: "row" }, number),
      cells.map((text, k) => h("td", { class: faulty.has(`${number},${columns[k].letter}`) && "faulty" }, text)),
    ),
  );
  const table = h("table", { class: "data cells" }, h("thead", {}, h("tr", {}, h("td"), head)), h("tbody", {}, body));
  return [
    h("div", { class: "wide" }, table),
    more > 0 && h("p", { class: "muted" }, `And ${fixed(more, 0)} more ${more === 1 ? "row" : "rows"}.`),
  ];
}

function picker({ letter, header, field }, columns, fields, picks) {
  const isUnique = header && columns.filter((other) => other.header === header).length === 1;
  const name = isUnique ? header : letter;
  const plainFirst = fields.toSorted((a, b) => a.includes(".") - b.includes(".") || a.localeCompare(b));
  const choices = [
    ["", field && !picks.has(name) ? `(${title(field)})` : "(automatic)"],
    ...(isUnique || !header ? [[IGNORE, "Leave out"]] : []),
    ...plainFirst.map((each) => [each, title(each)]),
  ];
  const oninput = ({ target }) => {
    for (const [other, picked] of picks) {
      if (other === name || (picked === target.value && picked !== IGNORE)) picks.delete(other);
    }
    if (target.value) picks.set(name, target.value);
  };
  return select(choices, picks.get(name) ?? "", {
    "aria-label": `Read column ${letter} as`,
    "data-column": letter,
    oninput,
  });
}

/** What the table becomes in the request: a sentence, and its first items in the form's units. */
function outcome(kind, value) {
  const records = asRecords(kind, value);
  const first = records.slice(0, MOST_ROWS);
  const names = [...new Set(first.flatMap(Object.keys))];
  const text = (record, name) => {
    const item = record[name];
    if ([item].flat().some((each) => each !== null && typeof each === "object")) return "…";
    const unit = unitOf(name, record);
    return showValue(item, name, unit) + (unit.sign && typeof item === "number" ? ` ${unit.sign}` : "");
  };
  const rows = first.map((record) => names.map((name) => text(record, name)));
  const noun = { deals: "deal", fixings: "fixing", history: "day" }[kind] ?? "quote";
  const count = records.reduce((sum, { vols }) => sum + (vols?.flat(2).filter((vol) => vol !== null).length ?? 1), 0);
  return [
    h("h3", {}, `This reads as ${fixed(count, 0)} ${noun}${count === 1 ? "" : "s"}`),
    dataTable(names.map(title), rows, { textColumns: names.length }),
  ];
}

function asRecords(kind, value) {
  if (Array.isArray(value)) return value;
  if (kind === "fixings") return Object.entries(value).map(([date, rate]) => ({ date, rate }));
  if (kind === "history") return Object.entries(value).map(([date, day]) => ({ date, series: Object.keys(day) }));
  const point = (time, k) => (value.rates ? { time, rate: value.rates[k] } : { time, value: value.values[k] });
  return value.quotes ?? value.times.map(point);
}
