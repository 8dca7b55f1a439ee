// Sends the request to the service, and draws what comes back.

import { call, Refusal, refusal } from "./api.js";
import { notice } from "./cards.js";
import { byId } from "./dom.js";
import { complain, readInput, showRequest } from "./editor.js";
import { drawExplanation } from "./explain-view.js";
import { drawExposure } from "./exposure-view.js";
import { fixed } from "./format.js";
import { askForKey } from "./key.js";
import { drawModel } from "./model-view.js";
import {
  answered,
  clearPanel,
  isShownFor,
  markStale,
  onShowPanel,
  panelOf,
  scrollToResults,
  showPanel,
  shownRoute,
} from "./panels.js";
import { drawPaths } from "./paths-view.js";
import { drawPrices, drawProgress } from "./price-view.js";
import { bodyFor, SOURCES, TASKS, workspace } from "./workspace.js";

const QUICK_SECONDS = 3;
const STAGES = {
  calibration: "Calibrating",
  training: "Training exercise rules",
  simulation: "Simulating",
  upper_bound: "Finding upper bounds",
  greeks: "Finding Greeks",
  scenarios: "Running scenarios",
  exposure: "Finding exposure",
  paths: "Drawing paths",
  solve: "Solving",
  hedge: "Finding hedge trades",
  explain: "Revaluing",
};
const TASK_WORDS = { price: ["Pricing", "Priced"], explain: ["Explaining", "Explained"] };
const NO_MARKET = "This request brings its own model, so there is nothing to calibrate. Pick an example with a market.";
const LONGER_MODEL =
  "The results came from a longer model than this one, which ends with the quotes. Set the horizon to see that model.";

const status = byId("status");
let running = null;
let modelToShow = null; // the `body` and `fit` of a calibration that a task made, until the Model tab is opened

/** Runs one job at a time: a new one stops the last. The job takes an abort signal, and returns the final status. */
export async function run(doing, job) {
  running?.abort();
  const controller = new AbortController();
  const { signal } = controller;
  running = controller;
  status.textContent = `${doing}…`;
  byId("stop").hidden = false;
  let outcome = "No result";
  try {
    outcome = await job(signal);
  } catch (error) {
    const problems =
      error instanceof Refusal ? error.problems : [{ loc: [], msg: `The page failed: ${error.message}` }];
    if (error.status === 401) askForKey(() => run(doing, job), true);
    else if (!signal.aborted) complain(...problems);
  }
  if (running !== controller) return;
  status.textContent = signal.aborted ? "Stopped" : outcome;
  byId("stop").hidden = true;
}

export const stop = () => running?.abort();

/** Empties every panel, for a new request. */
export function clearResults() {
  modelToShow = null;
  clearPanel("calibrate", !workspace.request.market && "This request brings its own model, so it has no fit to show.");
  for (const task of Object.keys(TASKS)) clearPanel(task);
}

export function calibrate() {
  const body = bodyFor("calibrate");
  return run("Calibrating", (signal) => {
    if (!body.market) throw refusal(NO_MARKET);
    modelToShow = null;
    showPanel("calibrate");
    scrollToResults();
    return showModel(body, signal);
  });
}

/** Runs the workspace's task, and on a narrow screen `scrolls` to its results. */
export function runTask({ scrolls = true } = {}) {
  const { task } = workspace;
  const body = bodyFor(task);
  const calibration = bodyFor("calibrate");
  const [doing, done] = TASK_WORDS[task] ?? ["Simulating", "Simulated"];
  return run(doing, async (signal) => {
    if (TASKS[task].takesDeals && ![body.deals ?? []].flat().length) {
      throw refusal("There are no deals. Add one, or import a list.", ["deals"]);
    }
    modelToShow = null;
    clearPanel(task, "Working…");
    showPanel(task);
    if (scrolls) scrollToResults();
    let answer;
    try {
      answer = await { price, explain, exposure, paths }[task](body, signal);
    } catch (error) {
      const text = signal.aborted ? "Stopped before there was a result." : "No result: see the message on the request.";
      if (running.signal === signal) clearPanel(task, text);
      throw error;
    }
    answered(task, body, answer);
    if (answer.fit && !isShownFor("calibrate", calibration)) modelToShow = { body: calibration, fit: answer.fit };
    if (modelToShow && shownRoute() === "calibrate") await showModelOfTask(signal);
    return done;
  });
}

/** Calls a route, with its stages in the status line. */
function ask(route, body, signal, onProgress) {
  const onStage = ({ stage, done, total }) => {
    const count = total > 1 ? `: ${fixed(done, 0)} of ${fixed(total, 0)}` : "";
    status.textContent = `${STAGES[stage] ?? "Working"}${count}…`;
  };
  return call(route, body, { signal, onProgress, onStage });
}

async function showModel(body, signal, taskFit) {
  const answer = await ask("calibrate", body, signal);
  const drawing = drawModel(panelOf("calibrate"), answer, body.market, signal);
  answered("calibrate", body, answer);
  // The correlation's error is over all the forwards, so it tells two horizons apart.
  const isOtherModel = taskFit && JSON.stringify(taskFit.correlation) !== JSON.stringify(answer.fit.correlation);
  if (isOtherModel) panelOf("calibrate").prepend(notice(LONGER_MODEL));
  await drawing;
  return "Calibrated";
}

/** Shows the model behind the last task's results. The service still has its calibration, so this is quick. */
async function showModelOfTask(signal) {
  const { body, fit } = modelToShow;
  modelToShow = null;
  clearPanel("calibrate", "Working…");
  try {
    return await showModel(body, signal, fit);
  } catch (error) {
    clearPanel("calibrate", "Calibrate to see the model.");
    throw error;
  }
}

async function price(body, signal) {
  const panel = panelOf("price");
  const estimates = [];
  const answer = await ask("price", body, signal, (progress) => {
    estimates.push(progress);
    drawProgress(panel, estimates);
  });
  const hasBand = answer.total.std_error > 0 && !answer.results.some((result) => result.solved);
  if (hasBand) {
    const wasQuick = estimates.length < 4 && answer.run.seconds < QUICK_SECONDS;
    if (wasQuick) estimates.push(...(await coarserEstimates(body, answer.run.paths, signal)));
    estimates.push({ paths_done: answer.run.paths, ...answer.total });
  }
  if (running.signal !== signal) signal.throwIfAborted();
  drawPrices(panel, answer, body, hasBand ? estimates : [], addHedge);
  return answer;
}

/** Adds the hedge's trades to the request's deals, so that pricing again shows what is left. */
function addHedge(trades) {
  if (!readInput()) return false;
  const { request } = workspace;
  request.deals = [...[request.deals ?? []].flat(), ...structuredClone(trades)];
  delete request.hedge;
  showRequest();
  markStale();
  return true;
}

/** A run too quick to report progress gets its error band from runs on fewer paths. */
async function coarserEstimates(body, paths, signal) {
  const kept = Object.fromEntries([...SOURCES, "method", "sample_days"].map((name) => [name, body[name]]));
  const deals = [body.deals].flat().map(({ upper_bound, analytics, market_price, ...deal }) => deal);
  const estimates = [];
  for (const fewer of [4, 16, 64].map((divisor) => Math.round(paths / divisor)).filter((count) => count >= 512)) {
    const simulation = { ...body.simulation, paths: fewer, target_std_error: undefined };
    // The price stands without these, so a failure is passed over.
    const answer = await call("price", { ...kept, deals, simulation }, { signal }).catch(() => null);
    if (answer) estimates.push({ paths_done: answer.run.paths, ...answer.total });
  }
  return estimates;
}

async function explain(body, signal) {
  const answer = await ask("explain", body, signal);
  drawExplanation(panelOf("explain"), answer);
  return answer;
}

async function exposure(body, signal) {
  const answer = await ask("exposure", body, signal);
  drawExposure(panelOf("exposure"), answer, body);
  return answer;
}

async function paths(body, signal) {
  const answer = await ask("paths", body, signal);
  drawPaths(panelOf("paths"), answer);
  return answer;
}

onShowPanel(() => {
  if (modelToShow && shownRoute() === "calibrate") run("Calibrating", showModelOfTask);
});
