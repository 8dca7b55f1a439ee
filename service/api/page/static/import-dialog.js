// The dialog that takes pasted cells or a file. The service reads them, as `lmm` would.

import { call, Refusal, refusal } from "./api.js";
import { button, h, labelled, openDialog, put, select } from "./dom.js";
import { PERCENT, title, words } from "./format.js";
import { drawPreview, withPicks } from "./import-preview.js";
import { bind, locOf, textInput } from "./inputs.js";
import { askForKey } from "./key.js";
import { clearProblems, showProblems, typingProblems } from "./problems.js";

const UNITS = [
  ["bp", "basis points"],
  ["percent", "per cent"],
  ["decimal", "decimals"],
];
const CHOICES = {
  units: UNITS,
  strike_units: UNITS,
  decimal_mark: [
    ["point", "point: 1,250.5"],
    ["comma", "comma: 1.250,5"],
  ],
  date_order: [
    ["dmy", "day, month, year"],
    ["mdy", "month, day, year"],
  ],
  compounding: ["continuous", "annual", "semiannual", "quarterly"].map((name) => [name, name]),
  rows: ["expiries", "tenors"].map((name) => [name, name]),
  strike_axis: ["strikes", "offsets"].map((name) => [name, name]),
};
const TYPED_OPTIONS = {
  sheet: { label: "Worksheet", read: String },
  swap_tenor: { label: "Swap tenor", read: String },
  type: { label: "Type of deal", read: String, placeholder: "swap" },
  encoding: { label: "Encoding", read: String, placeholder: "cp1252" },
  ignore: { label: "Ignore", read: readList, placeholder: "Volume | Desk" },
  columns: { label: "Columns", read: readPairs, placeholder: "rate = Last" },
  where: { label: "Rows where", read: readPairs, placeholder: "Rate Type = SOFR" },
};
const VOL_TYPES = ["normal", "lognormal", "shifted_lognormal"].map((name) => [name, words(name)]);
const MAX_FILE_BYTES = 4 << 20; // as in reading.py
const TYPING_PAUSE_MS = 250;
const SHAPES = {
  swaptions: [
    "Tenors across the top, and expiries down the left.",
    "Expiry\t1Y\t5Y\t10Y\n1Y\t101.8\t99.7\t95.2\n5Y\t96.4\t89.8\t84.1",
  ],
  caps: [
    "Strikes across the top, and maturities down the left.",
    "Maturity\t3%\tATM\t5%\n2Y\t94.1\t95.0\t99.3\n5Y\t96.0\t97.2\t101.5",
  ],
  caplets: [
    "Strikes across the top, and the periods' starts down the left.",
    "Start\t3%\tATM\t5%\n1Y\t94.1\t95.0\t99.3\n2Y\t96.0\t97.2\t101.5",
  ],
  curve: [
    "Columns Type, Tenor and Rate; or Tenor and one of Swap rate, Zero rate and Discount factor.",
    "Tenor\tSwap rate\n1Y\t4.02%\n5Y\t3.83%",
  ],
  fixings: ["Columns Date and Rate.", "Date\tRate\n2025-02-06\t4.24%\n2025-02-07\t4.22%"],
  history: [
    "A row for each day. The columns are a curve's tenors, or swaptions such as 1Yx5Y.",
    "Date\t1Y\t5Y\t10Y\n2025-02-06\t4.19%\t4.28%\t4.45%\n2025-02-07\t4.25%\t4.34%\t4.49%",
  ],
  deals: [
    "A deal in each row, under the names of its fields; or an FpML document.",
    "Id\tType\tStart\tEnd\tStrike\tNotional\nc1\tcap\t1Y\t5Y\t4.5%\t10000000",
  ],
};

function readList(text) {
  return text.split("|").map((item) => item.trim());
}

function readPairs(text) {
  const pairs = readList(text).map((pair) => /^(.+?)\s*=\s*(.+)$/.exec(pair)?.slice(1));
  if (!pairs.every(Boolean)) throw new RangeError("Write name = value, with | between several.");
  return Object.fromEntries(pairs);
}

function choice(owner, name, choices, blank, path) {
  const menu = select([["", blank], ...choices], "", { "data-loc": locOf(path) });
  return labelled(title(name), bind(menu, owner, name, String));
}

/** A field for each option, by its name. All but the units stay hidden until they are needed or asked for. */
function optionFields(options) {
  const fields = {};
  for (const [name, choices] of Object.entries(CHOICES)) {
    fields[name] = choice(options, name, choices, "As the cells say", ["options", name]);
  }
  for (const [name, { label, read, placeholder }] of Object.entries(TYPED_OPTIONS)) {
    const input = h("input", { "data-loc": locOf(["options", name]), placeholder, autocomplete: "off" });
    fields[name] = labelled(label, bind(input, options, name, read));
  }
  for (const [name, field] of Object.entries(fields)) field.hidden = name !== "units";
  return fields;
}

/** The fields that say what kind of vols a sheet holds, which no sheet says reliably. */
function volTypeFields(quote) {
  const type = choice(quote, "vol_type", VOL_TYPES, "Choose…", ["vol_type"]);
  const shift = labelled("Shift (%)", textInput(quote, "shift", ["shift"], { unit: PERCENT }));
  shift.hidden = true;
  type.addEventListener("change", () => {
    shift.hidden = quote.vol_type !== "shifted_lognormal";
  });
  return [type, shift];
}

function asBase64(file) {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result.split(",")[1] ?? "");
    reader.onerror = () => reject(refusal(`${file.name} cannot be read. Choose it again.`, ["text"]));
    reader.readAsDataURL(file);
  });
}

/**
 * Opens the dialog for a table of this `kind`, with any `cells` already pasted. `index` names the market's index.
 *
 * `onRead` gets the table's `value`, the reader's `notes`, and for deals their one `counterparty` and whether they are
 * `added` to those there are.
 */
export function importDialog(kind, onRead, { cells = "", index } = {}) {
  const options = {};
  const quote = {};
  const holder = {};
  const isVols = ["swaptions", "caps", "caplets"].includes(kind);
  const [layout, placeholder] = SHAPES[kind];
  const area = h("textarea", { placeholder, spellcheck: "false", wrap: "off", autofocus: true }, cells);
  const picker = h("input", { type: "file" });
  const cellsField = labelled("Cells", area);
  const source = h("div", { class: "quotes", "data-loc": locOf(["text"]) }, labelled("File", picker), cellsField);
  const party = h("div", { hidden: true });
  const adding = h("input", { type: "checkbox" });
  const fields = optionFields(options);
  const more = button("More options", () => {
    for (const field of Object.values(fields)) field.hidden = false;
    more.hidden = true;
    fields.strike_units.querySelector("select").focus();
  });
  const summary = h("div", { role: "alert" });
  const preview = h("div", { class: "preview", role: "group", "aria-label": "Preview" });
  const picks = new Map();
  let previewing = null;
  source.addEventListener("input", () => {
    picks.clear();
    cellsField.hidden = picker.files.length > 0;
    party.hidden = true;
    delete holder.party;
  });

  function problemsBeforeSending(dialog) {
    const problems = typingProblems(dialog);
    if (isVols && !quote.vol_type) problems.push({ loc: ["vol_type"], msg: "Say which kind of vol these are." });
    if (picker.files[0]?.size > MAX_FILE_BYTES) {
      problems.push({ loc: ["text"], msg: "This file is over 4 MB. Read it with the lmm command." });
    }
    return problems;
  }

  async function send(more, signal) {
    const [file] = picker.files;
    const content = file ? { name: file.name, content: await asBase64(file) } : { text: area.value };
    const upload = { kind, options: withPicks(options, picks), index, ...holder, ...content, ...more };
    const reading = await call("page/read", upload, { signal });
    if (reading.parties && party.hidden) {
      put(party, choice(holder, "party", Object.entries(reading.parties), "Choose…", ["party"])).hidden = false;
    }
    return reading;
  }

  function offerCures(problems) {
    for (const { loc } of problems) if (loc[1] === "options") fields[loc[2]]?.removeAttribute("hidden");
  }

  /** Shows what the cells would be read as, once the typing pauses. */
  async function showPreview() {
    previewing?.abort();
    previewing = new AbortController();
    const { signal } = previewing;
    await new Promise((resolve) => setTimeout(resolve, TYPING_PAUSE_MS));
    if (signal.aborted || !opened.open) return;
    const [file] = picker.files;
    const canBeRead = file ? file.size <= MAX_FILE_BYTES : area.value.trim();
    // A refusal is left for the button to report.
    const reading = canBeRead ? await send({ preview: true }, signal).catch(() => null) : null;
    if (signal.aborted) return;
    if (!reading) return put(preview);
    offerCures((reading.problems ?? []).filter(({ loc }) => !["ignore", "columns"].includes(loc[2])));
    if (isVols && reading.value) reading.value = reading.value.map((item) => ({ ...item, ...quote }));
    drawPreview(preview, kind, reading, picks);
  }

  async function read(dialog) {
    const { value, notes, parties, counterparty } = await send();
    if (!dialog.open) return;
    if (parties) {
      showProblems(dialog, summary, [{ loc: ["party"], msg: "Say whose side of the trade to take." }]);
      return;
    }
    dialog.close();
    if (quote.vol_type !== "shifted_lognormal") delete quote.shift;
    const typed = isVols ? value.map((item) => ({ ...item, ...quote })) : value;
    onRead({ value: typed, notes, counterparty, added: adding.checked });
  }

  const content = [
    h("p", { class: "muted" }, `Choose a CSV or xlsx file, or paste cells with their headers. ${layout}`),
    source,
    h("div", { class: "fields" }, isVols && volTypeFields(quote), party, Object.values(fields)),
    h(
      "div",
      { class: "checks" },
      more,
      kind === "deals" && h("label", { class: "inline" }, adding, "Keep the deals that are there"),
    ),
    summary,
    preview,
  ];
  const opened = openDialog(`Import ${kind}`, content, "Use these", async (dialog) => {
    clearProblems(dialog, summary);
    const problems = problemsBeforeSending(dialog);
    if (problems.length) return showProblems(dialog, summary, problems);
    try {
      await read(dialog);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      if (error.status === 401) return askForKey(() => dialog.querySelector("form").requestSubmit(), true);
      offerCures(error.problems);
      showProblems(dialog, summary, error.problems);
    }
  });
  opened.classList.add("import");
  opened.addEventListener("input", ({ target }) => {
    if (target === adding) return;
    clearProblems(opened, summary);
    showPreview();
  });
  if (cells) showPreview();
}
