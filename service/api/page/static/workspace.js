// The request that is being edited, and the task that it is for. It is kept over a reload of the tab.

import { isObject } from "./schema.js";
import { remembered } from "./storage.js";

/** The credit that the exposure task starts with, so that it gives a CVA. */
export const SAMPLE_CREDIT = { recovery: 0.4, hazard_rate: 0.01 };

/** Each task is a route. `fresh` gives the fields that its request starts with. */
export const TASKS = {
  price: { schema: "PriceRequest", takesDeals: true, fresh: () => ({}) },
  explain: { schema: "ExplainRequest", takesDeals: true, fresh: () => ({ horizon: "1M" }) },
  exposure: {
    schema: "ExposureRequest",
    takesDeals: true,
    fresh: () => ({ counterparty: { ...SAMPLE_CREDIT }, simulation: { paths: 8192 } }),
  },
  paths: { schema: "PathsRequest", takesDeals: false, fresh: () => ({ zero_rates: ["1Y"] }) },
};
export const SOURCES = ["market", "settings", "model", "model_id"];

const saved = remembered("sessionStorage", "lmm-workspace");

/** `request` is exactly what the task's route is sent. `setAside` holds the other tasks' own fields, and the deals. */
export const workspace = { example: null, task: "price", request: {}, setAside: {} };

export function begin(request, task, example) {
  Object.assign(workspace, { example, task, request, setAside: {} });
}

/** The task that a request's fields show it to be for. */
export function taskOf(request) {
  const hasAny = (...names) => names.some((name) => name in request);
  if (hasAny("later_market", "horizon")) return "explain";
  const ofExposure = ["dates", "every", "quantiles", "collateral", "counterparty", "own", "netting_sets", "funding"];
  if (hasAny("deals")) return hasAny(...ofExposure) ? "exposure" : "price";
  return hasAny("dates", "every", "bonds", "zero_rates", "swap_rates", "match_curve") ? "paths" : "price";
}

/** Keeps the market and the deals, and swaps the fields that belong to one task. */
export function switchTask(task) {
  const { setAside } = workspace;
  const { deals = setAside.deals, ...fields } = workspace.request;
  const pick = (isSource) =>
    Object.fromEntries(Object.entries(fields).filter(([name]) => SOURCES.includes(name) === isSource));
  setAside[workspace.task] = pick(false);
  setAside.deals = TASKS[task].takesDeals ? undefined : deals;
  workspace.request = {
    ...pick(true),
    ...(TASKS[task].takesDeals && deals && { deals }),
    ...(setAside[task] ?? TASKS[task].fresh()),
  };
  workspace.task = task;
}

/** A copy of the task's request, or for "calibrate" of its market, without the empty parts that the form keeps. */
export function bodyFor(route) {
  const { request } = workspace;
  const fields = route === "calibrate" ? { market: request.market, settings: request.settings } : request;
  const body = JSON.parse(JSON.stringify(fields));
  for (const name of ["settings", "simulation"]) {
    if (isObject(body[name]) && !Object.keys(body[name]).length) delete body[name];
  }
  return body;
}

/** Saves the workspace, with any text of the JSON tab, which need not be valid. Returns whether there was room. */
export const keep = (jsonText) => saved.set(JSON.stringify({ ...workspace, jsonText }));

/** What was last kept in this tab, or null. */
export function kept() {
  try {
    const state = JSON.parse(saved.get());
    return Object.hasOwn(TASKS, state.task) && isObject(state.request) && isObject(state.setAside) ? state : null;
  } catch {
    return null;
  }
}
