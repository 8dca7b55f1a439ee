// Curves and vols as small spreadsheets. `change(action, selector)` redraws the form after an edit to a sheet's shape.

import { button, h, labelled } from "./dom.js";
import { PERCENT, title } from "./format.js";
import { locOf, selectorOf, showValue, store, textInput, unitOf } from "./inputs.js";

export const GRID_AXES = {
  swaptions: ["expiries", "tenors"],
  caps: ["maturities", "strikes"],
  caplets: ["starts", "strikes"],
};
export const SABR_TABLES = ["atm_vols", "alpha", "beta", "rho", "nu"];
const GRID_TABLES = ["vols", "bid", "ask", ...SABR_TABLES]; // these have one shape, so they gain and lose rows together
const KEPT_IN_A_NEW_ROW = ["type", "vol_type", "shift", "fixed_frequency", "side"];

export const isSabr = (item) => SABR_TABLES.some((name) => name in item);

const headed = (name, unit) => title(name) + (unit.sign && ` (${unit.sign})`);

function moveByArrows(event) {
  const step = { ArrowDown: 1, Enter: 1, ArrowUp: -1 }[event.key];
  const cell = event.target.closest("td, th");
  if (!step || !event.target.matches("input") || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  const row = event.currentTarget.rows[cell.parentElement.rowIndex + step];
  const next = row?.cells[cell.cellIndex]?.querySelector("input");
  next?.focus();
  next?.select();
}

/** The cell whose button removes a row or a column. The last one stays. */
function remover(what, k, count, onRemove) {
  const attributes = { "aria-label": `Remove ${what} ${k + 1}`, title: `Remove this ${what}`, disabled: count === 1 };
  return h(
    "td",
    { class: "remover" },
    button("×", () => onRemove(k), attributes),
  );
}

const adder = (what, onAdd) => button(`Add a ${what}`, onAdd, { class: "small" });

/**
 * A table of inputs. `editRows`, and for a grid `editColumns`, each have the functions `add()` and `remove(k)`. The last
 * row can be removed only if `editRows.mayEmpty`.
 */
function sheet({ path, head, rows, caption, editRows, editColumns }) {
  const body = rows.map((row, k) =>
    h("tr", {}, row, remover("row", k, editRows.mayEmpty ? Infinity : rows.length, editRows.remove)),
  );
  const columns = head.slice(1);
  const table = h(
    "table",
    { class: "sheet", onkeydown: moveByArrows },
    caption && h("caption", {}, caption),
    h("thead", {}, h("tr", {}, head)),
    h("tbody", {}, body),
    editColumns &&
      h(
        "tfoot",
        {},
        h(
          "tr",
          {},
          h("td", { class: "remover" }),
          columns.map((_, j) => remover("column", j, columns.length, editColumns.remove)),
        ),
      ),
  );
  return [
    h("div", { class: "wide", "data-loc": locOf(path) }, table),
    h("div", { class: "heading" }, adder("row", editRows.add), editColumns && adder("column", editColumns.add)),
  ];
}

/** Adds to or removes from one of a grid's axes, and so from its tables at that `depth`. */
function axisEditor(grid, axis, depth, path, change) {
  const listsAt = (table, level) => (level === 0 ? [table] : table.flatMap((inner) => listsAt(inner, level - 1)));
  const lists = () =>
    GRID_TABLES.filter((name) => Array.isArray(grid[name])).flatMap((name) => listsAt(grid[name], depth));
  const holesLike = (item) => (Array.isArray(item) ? item.map(holesLike) : null);
  const count = grid[axis]?.length ?? 1;
  const add = () => {
    grid[axis] = [...(grid[axis] ?? ["atm"]), null];
    for (const list of lists()) list.push(holesLike(list[0]));
  };
  const remove = (k) => {
    for (const list of [grid[axis], ...lists()]) list.splice(k, 1);
  };
  return {
    add: () => change(add, selectorOf([...path, axis, count])),
    remove: (k) => change(() => remove(k), selectorOf([...path, axis, Math.min(k, count - 2)])),
  };
}

/** A grid of vols. A cube is a grid for each strike, each folded away until it is wanted. */
export function volGrids(grid, kind, path, change) {
  const third = kind === "swaptions" && ["offsets", "strikes"].find((name) => grid[name]);
  if (!third) return volGrid(grid, kind, path, change);
  const unit = unitOf(third, grid);
  const noun = third.slice(0, -1);
  const editLayers = axisEditor(grid, third, 2, path, change);
  const nearestTheMoney = [0, "atm"].map((value) => grid[third].indexOf(value)).find((k) => k >= 0) ?? 0;
  const layers = grid[third].map((_, m) => {
    const summary = h("summary");
    const describe = () => {
      summary.textContent = `${headed(noun, unit)}: ${showValue(grid[third][m], third, unit)}`;
    };
    describe();
    const strike = textInput(grid[third], m, [...path, third, m], { name: third, unit });
    const remove = button(`Remove this ${noun}`, () => editLayers.remove(m), {
      class: "small",
      disabled: grid[third].length === 1,
    });
    return h(
      "details",
      { class: "fold", open: m === nearestTheMoney, "data-fold": locOf([...path, m]), oninput: describe },
      summary,
      h("div", { class: "fields" }, labelled(headed(noun, unit), strike)),
      volGrid(grid, kind, path, change, { layer: m }),
      remove,
    );
  });
  return [layers, button(`Add ${third === "offsets" ? "an" : "a"} ${noun}`, editLayers.add, { class: "small" })];
}

const sabrName = (name) => (name === "atm_vols" ? "At-the-money vols" : title(name));

/** A SABR cube: each of its parameters as a grid, or as the one number that holds for every smile. */
export function sabrGrids(cube, path, change) {
  const filled = (value) => cube.expiries.map(() => cube.tenors.map(() => value ?? null));
  const action = (text, edit, focus) =>
    button(text, () => change(edit, selectorOf([...path, ...focus])), { class: "small" });
  const level = "alpha" in cube ? "alpha" : "atm_vols";
  const otherLevel = level === "alpha" ? "atm_vols" : "alpha";
  const swapLevels = () => {
    delete cube[level];
    cube[otherLevel] = filled(null);
  };
  return [level, "beta", "rho", "nu"].map((name) => {
    const isTable = Array.isArray(cube[name]);
    const first = isTable && (cube[name].flat().find((value) => value !== null) ?? null);
    const actions = [
      !isTable && action("Give one for each smile", () => store(cube, name, filled(cube[name])), [name, 0, 0]),
      isTable && name !== "atm_vols" && action("Give one for all", () => store(cube, name, first), [name]),
      name === level && action(`Give ${sabrName(otherLevel).toLowerCase()} instead`, swapLevels, [otherLevel, 0, 0]),
    ];
    const editor = isTable
      ? volGrid(cube, "swaptions", path, change, { table: name })
      : h(
          "div",
          { class: "fields" },
          labelled(`${sabrName(name)} of every smile`, textInput(cube, name, [...path, name])),
        );
    return h(
      "details",
      { class: "fold", open: true, "data-fold": locOf([...path, name]) },
      h("summary", {}, sabrName(name)),
      editor,
      h("div", { class: "heading" }, actions),
    );
  });
}

/** A cube's grids share their axes, so an edit to one label shows in its twins. */
function copyToTwins({ target }) {
  for (const twin of target.closest(".quotes").querySelectorAll("th input")) {
    if (twin !== target && twin.dataset.loc === target.dataset.loc) {
      twin.value = target.value;
      twin.setCustomValidity(target.validationMessage);
    }
  }
}

function volGrid(grid, kind, path, change, { layer, table = "vols" } = {}) {
  const [down, across] = GRID_AXES[kind];
  const unit = unitOf(table, grid);
  const what = table === "vols" ? "" : `${sabrName(table)}: `;
  const inUnit = unit.sign && `, in ${unit.sign}`;
  const tops = grid[across] ?? ["atm"];
  const axisInput = (name, k) => {
    const options = { name, unit: unitOf(name, grid), "aria-label": `${title(name)} ${k + 1}` };
    return textInput(grid[name], k, [...path, name, k], options);
  };
  const label = (name, k, scope) => h("th", { scope, oninput: copyToTwins }, grid[name] ? axisInput(name, k) : "ATM");
  const topText = (top) =>
    across === "strikes" && typeof top === "number" ? `${(top * 100).toFixed(2)}${PERCENT.sign}` : top;
  const cell = (i, j) => {
    const keys = layer === undefined ? [i, j] : [i, j, layer];
    const owner = layer === undefined ? grid[table][i] : grid[table][i][j];
    const name = `${what}${grid[down][i] ?? "New row"} by ${topText(tops[j]) ?? "new column"}${inUnit}`;
    const options = { name: table, unit, "aria-label": name };
    return h("td", {}, textInput(owner, keys.at(-1), [...path, table, ...keys], options));
  };
  const corner = h("th", { class: "corner" }, across === "strikes" ? "Strike (%) →" : "Tenor →");
  return sheet({
    path: [...path, table],
    head: [corner, ...tops.map((_, j) => label(across, j, "col"))],
    rows: grid[table].map((row, i) => [label(down, i, "row"), row.map((_, j) => cell(i, j))]),
    caption: unit.sign && `Vols in ${unit.sign}`,
    editRows: axisEditor(grid, down, 0, path, change),
    editColumns: axisEditor(grid, across, 1, path, change),
  });
}

/** A list of objects, of which those at `indices` are shown, one in each row. */
export function recordSheet(records, indices, path, change) {
  const names = [...new Set(indices.flatMap((k) => Object.keys(records[k])))];
  const cell = (k, name) => {
    const unit = unitOf(name, records[k]);
    const options = {
      unit,
      numeric: !/type|frequency|side|averaging/.test(name),
      readonly: name === "vol_type", // it sets the unit of the row's vol
      "aria-label": `${headed(name, unit)} ${k + 1}`,
    };
    return h("td", {}, textInput(records[k], name, [...path, k, name], options));
  };
  const last = records[indices.at(-1)];
  const blank = Object.fromEntries(
    names.map((name) => [name, KEPT_IN_A_NEW_ROW.includes(name) ? last[name] : undefined]),
  );
  const firstBlank = names.find((name) => !KEPT_IN_A_NEW_ROW.includes(name));
  const neighbour = (row) => indices[row === 0 ? 1 : row - 1] - (row === 0 ? 1 : 0); // its place after the removal
  return sheet({
    path,
    head: names.map((name) => h("th", { scope: "col" }, headed(name, unitOf(name, records[indices[0]])))),
    rows: indices.map((k) => names.map((name) => cell(k, name))),
    editRows: {
      add: () => change(() => records.push(blank), selectorOf([...path, records.length, firstBlank])),
      remove: (row) => change(() => records.splice(indices[row], 1), selectorOf([...path, neighbour(row), names[0]])),
    },
  });
}

/** Lists of an object, side by side. The first is the longest: a curve of forwards has one more time than rates. */
export function columnSheet(owner, names, path, change) {
  const cell = (name, k) => {
    const options = { name, unit: unitOf(name, owner), "aria-label": `${title(name)} ${k + 1}` };
    return h("td", {}, k < owner[name].length && textInput(owner[name], k, [...path, name, k], options));
  };
  const length = Math.max(...names.map((name) => owner[name].length));
  const add = () => {
    for (const name of names) owner[name].push(null);
  };
  const remove = (k) => {
    for (const name of names) owner[name].splice(Math.min(k, owner[name].length - 1), 1);
  };
  return sheet({
    path: [...path, names[0]],
    head: names.map((name) => h("th", { scope: "col" }, headed(name, unitOf(name, owner)))),
    rows: Array.from({ length }, (_, k) => names.map((name) => cell(name, k))),
    editRows: {
      add: () => change(add, selectorOf([...path, names[0], length])),
      remove: (k) => change(() => remove(k), selectorOf([...path, names[0], Math.min(k, length - 2)])),
    },
  });
}

/** The quotes `owner[name]`, which are an object with a number for each tenor. */
export function tenorSheet(owner, name, path, { heading, unit }, change) {
  const entries = Object.entries(owner[name]);
  const save = () =>
    store(
      owner,
      name,
      entries.length ? Object.fromEntries(entries.map(([key, value]) => [key ?? "", value])) : undefined,
    );
  const tenors = entries.map((entry, k) =>
    textInput(entry, 0, [...path, "tenor", k], {
      name: "tenor",
      numeric: false,
      "aria-label": `${heading}: tenor ${k + 1}`,
    }),
  );
  const quotes = entries.map((entry, k) =>
    textInput(entry, 1, [...path, entry[0]], { name: "quote", unit, "aria-label": `${heading} ${k + 1}` }),
  );
  const isRepeat = (k) => entries.findIndex(([tenor]) => tenor === entries[k][0]) < k;
  for (const input of [...tenors, ...quotes]) {
    input.addEventListener("input", () => {
      for (const [k, each] of tenors.entries()) each.setCustomValidity(isRepeat(k) ? "This tenor is given twice." : "");
      if (!entries.some((_, k) => isRepeat(k))) save(); // an object would lose one of the two
    });
  }
  const edit = (action, row) =>
    change(
      () => {
        action();
        save();
      },
      selectorOf([...path, "tenor", row]),
    );
  return sheet({
    path,
    head: ["Tenor", heading].map((text) => h("th", { scope: "col" }, text)),
    rows: entries.map((_, k) => [h("td", {}, tenors[k]), h("td", {}, quotes[k])]),
    editRows: {
      mayEmpty: true,
      add: () => edit(() => entries.push(["", null]), entries.length),
      remove: (k) => edit(() => entries.splice(k, 1), Math.max(0, k - 1)),
    },
  });
}

/** Correlations by name: each row has two currencies or pairs, and a number. */
export function correlationSheet(rows, path, change) {
  const headers = ["Currency or pair", "With", "Correlation"];
  const cell = (k, j) => {
    const options = { name: "correlation", numeric: j === 2, "aria-label": `${headers[j]} ${k + 1}` };
    return h("td", {}, textInput(rows[k], j, [...path, k, j], options));
  };
  return sheet({
    path: [...path, "rows"],
    head: headers.map((text) => h("th", { scope: "col" }, text)),
    rows: rows.map((_, k) => headers.map((_, j) => cell(k, j))),
    editRows: {
      mayEmpty: true,
      add: () => change(() => rows.push([null, null, null]), selectorOf([...path, rows.length, 0])),
      remove: (k) => change(() => rows.splice(k, 1), selectorOf([...path, Math.max(0, k - 1), 0])),
    },
  });
}
