// The request as a form. Every control writes straight into the request object.

import { currencyParts } from "./currency-form.js";
import { button, h, put, select, unfold } from "./dom.js";
import { objectEditor } from "./fields.js";
import { dealName, fixed, title, words } from "./format.js";
import { store } from "./inputs.js";
import { placeOf, ratesParts, volsParts } from "./market-form.js";
import { checkList, importing, part } from "./parts.js";
import { SCENARIO_FIELDS, scenarioParts } from "./scenario-form.js";
import { choices, isObject, itemsOf, named, shapeOf, typesOf } from "./schema.js";
import { TASKS } from "./workspace.js";

const MAX_DEALS_SHOWN = 100;
const MAX_DEALS_IN_FULL = 8; // a longer list scrolls by itself, so that the market stays near
const REQUEST_PARTS = ["market", "later_market", "settings", "model", "model_id", "deals", "simulation", "greeks"];
const TASK_PARTS = {
  price: { name: "Pricing", always: ["method", "hedge"] },
  explain: { name: "Profit and loss", always: ["method"] },
  exposure: {
    name: "Exposure",
    always: ["every", "quantiles", "counterparty", "collateral", "funding", "netting_sets"],
  },
  paths: { name: "Paths", always: ["every", "zero_rates", "swap_rates", "bonds", "match_curve"] },
};
const SPARE_PIXELS = 8;

/** Draws the workspace's request in `root`. `showNotes` gets what was chosen or passed over in reading a file. */
export function drawForm(root, workspace, showNotes) {
  const { request, task } = workspace;
  const schema = named(TASKS[task].schema);
  const fields = schema.properties;

  /** Applies a change that alters the form's shape, and keeps the keyboard's place and the open sections. */
  function change(action, focusOn) {
    const folds = () => [...root.querySelectorAll("[data-fold]")];
    const wasOpen = new Map(folds().map((fold) => [fold.dataset.fold, fold.open]));
    const { scrollTop } = root;
    action();
    drawForm(root, workspace, showNotes);
    for (const fold of folds()) fold.open = wasOpen.get(fold.dataset.fold) ?? fold.open;
    root.scrollTop = scrollTop;
    root.dispatchEvent(new Event("input", { bubbles: true }));
    const candidates = [...root.querySelectorAll(focusOn)];
    const target = candidates.findLast((element) => element.checkVisibility()) ?? candidates.at(-1);
    if (!target) return;
    unfold(target);
    target.focus();
  }

  const source = request.model ? "model" : "market";
  const rates = request[source];
  const editing = { change, showNotes, index: rates?.index?.name ?? rates?.index };
  if (request.market) request.settings ??= {};
  request.simulation ??= {};
  const ownFields = objectEditor(request, schema, [], {
    always: [...TASK_PARTS[task].always, ...(fields.later_market && !request.later_market ? ["horizon"] : [])],
    skip: [...REQUEST_PARTS, ...SCENARIO_FIELDS],
  });
  const greeks = fields.greeks && checkList(request, "greeks", choices(itemsOf(fields.greeks)));
  const simulation = objectEditor(request.simulation, fields.simulation, ["simulation"], { always: ["paths", "seed"] });
  put(
    root,
    fields.deals && dealsPart(request, itemsOf(fields.deals), editing),
    part(TASK_PARTS[task].name, null, null, greeks, ownFields),
    rates && sourceParts(request, source, fields[source], editing),
    request.market && fields.later_market && laterMarketParts(request, fields.later_market, editing),
    request.market && settingsPart(request.settings, fields.settings),
    request.model_id &&
      part("Stored model", ["model_id"], null, h("p", { class: "wide" }, h("code", {}, request.model_id))),
    fields.scenarios && scenarioParts(request, schema, editing),
    part("Simulation", ["simulation"], null, simulation),
  );
  requestAnimationFrame(() => widenForSheets(root));
}

/** Tells the style sheet how wide the form must be for its widest sheet to show whole. */
function widenForSheets(root) {
  const { style } = document.documentElement;
  style.removeProperty("--form-width");
  const overflows = [...root.querySelectorAll(".wide")].map((holder) => holder.scrollWidth - holder.clientWidth);
  const overflow = Math.max(0, ...overflows);
  if (overflow) style.setProperty("--form-width", `${root.offsetWidth + overflow + SPARE_PIXELS}px`);
}

/** The parts of the request's market, later market or model, in all of its currencies. */
function sourceParts(request, source, node, editing, actions) {
  const rates = request[source];
  const place = placeOf(source);
  return [
    ratesParts(rates, node, place, editing, actions),
    source !== "model" && volsParts(rates, place, editing),
    currencyParts(rates, node, place, editing),
  ];
}

const settingsPart = (settings, node) =>
  part(
    "Calibration",
    ["settings"],
    null,
    objectEditor(settings, node, ["settings"], { always: ["dynamics", "factors", "volatility"] }),
  );

/** The market of the later day, which starts as a copy of the first. It takes the place of a horizon. */
function laterMarketParts(request, node, editing) {
  const source = "later_market";
  const replace = (market, horizon, focusOn) => () =>
    editing.change(() => {
      store(request, source, structuredClone(market));
      store(request, "horizon", horizon);
    }, focusOn);
  if (!request[source]) {
    const copy = button("Copy the first market", replace(request.market, undefined, "#import-later_fixings"), {
      id: "add-later-market",
    });
    const hint = h("p", { class: "muted" }, "With none, the market is taken as unchanged at the horizon.");
    return part("Later market", [source], copy, hint);
  }
  const remove = button("Remove", replace(undefined, TASKS.explain.fresh().horizon, "#add-later-market"), {
    "aria-label": "Remove the later market",
  });
  return sourceParts(request, source, node, editing, remove);
}

function dealsPart(request, node, editing) {
  const { change } = editing;
  if (isObject(request.deals)) request.deals = [request.deals];
  const deals = request.deals ?? [];
  const useDeals = ({ value, added, counterparty, notes }) => {
    const kept = added ? deals : [];
    store(request, "deals", [...kept, ...inSetOf(counterparty, value, kept)]);
    if (counterparty) notes.push(`These deals are with ${counterparty}, and are in a netting set of that name.`);
  };
  const { opener } = importing("deals", "deals", editing, useDeals);
  const types = select([["", "Type…"], ...typesOf(node).map((type) => [type, title(type)])], "", {
    "aria-label": "Type of the deal to add",
    oninput: (event) => event.stopPropagation(),
  });
  const addDeal = () => {
    if (!types.value) return types.focus();
    change(() => store(request, "deals", [...deals, { type: types.value }]), ".deal > summary");
  };
  const add = button("Add", addDeal, { id: "add-deal", "aria-label": "Add the deal" });
  const cards = deals.slice(0, MAX_DEALS_SHOWN).map((deal, k) => {
    const summary = h("summary");
    const describe = () => {
      const size =
        typeof deal.notional === "number" ? ` · ${fixed(deal.notional, Number.isInteger(deal.notional) ? 0 : 2)}` : "";
      const set = deal.netting_set ? ` · ${deal.netting_set}` : "";
      put(
        summary,
        h("strong", {}, dealName(deal, k)),
        h(
          "span",
          { class: "muted" },
          [deal.side, deal.pair ?? deal.currency, deal.option, words(deal.type)].filter(Boolean).join(" ") + size + set,
        ),
      );
    };
    describe();
    const remove = button("Remove this deal", () => change(() => deals.splice(k, 1), "#add-deal"), { class: "small" });
    const editor = objectEditor(deal, node, ["deals", k], { always: ["id", "notional", ...usualTerms(deal, node)] });
    return h("details", { class: "deal fold", open: deals.length === 1, oninput: describe }, summary, editor, remove);
  });
  const list =
    cards.length > 0 && h("div", { class: deals.length > MAX_DEALS_IN_FULL ? "quotes long-list" : "quotes" }, cards);
  const unseen = deals.length - cards.length;
  const rest = unseen > 0 && h("p", { class: "muted" }, `And ${unseen} more, which count too. The JSON tab has them.`);
  return part("Deals", ["deals"], [types, add, opener], list, rest);
}

/** Deals with one counterparty, in its netting set, so that no later list is netted against them. */
function inSetOf(counterparty, deals, others) {
  if (!counterparty) return deals;
  const folded = (name) => name?.toLowerCase().split(/\s+/).join(" ");
  const name = others.find((deal) => folded(deal.netting_set) === folded(counterparty))?.netting_set ?? counterparty;
  return deals.map((deal) => ({ ...deal, netting_set: name }));
}

/** A new deal shows its dates, though the schema cannot require them: it takes either an end or a tenor. */
function usualTerms(deal, node) {
  const isNew = Object.keys(deal).length === 1;
  if (!isNew) return [];
  if (deal.type.startsWith("fx_")) return [];
  return "expiry" in shapeOf(node, deal).properties ? ["expiry", "tenor"] : ["start", "end", "legs"];
}
