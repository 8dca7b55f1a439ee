// The results' pane: a panel for the model and one for each task, each with the answer that it shows.

import { empty } from "./cards.js";
import { answerCsv } from "./csv.js";
import { byId, download, put, tabs } from "./dom.js";
import { unreadInput } from "./editor.js";
import { pretty } from "./format.js";
import { bodyFor, workspace } from "./workspace.js";

const PANELS = {
  calibrate: { id: "model" },
  price: { id: "prices", tab: "Prices and risk", invitation: "Price to see values, their errors and their risk." },
  explain: {
    id: "explain",
    tab: "Profit and loss",
    invitation: "Run to see how the deals' value changes by a later market or a horizon, and why.",
  },
  exposure: {
    id: "exposure",
    tab: "Exposure",
    invitation: "Run to see the deals' exposure through time. Describe a counterparty for the CVA.",
  },
  paths: { id: "paths", tab: "Paths", invitation: "Run to see a fan of each rate, and the tests of the paths." },
};
const TAB_EVENT = "paneltab";

const shown = {}; // for each route, the `answer` in its panel and the `body` that was sent
const taskTab = byId("task-tab");
const showTab = tabs(byId("result-tabs"), { onShow: announceTab });

export const panelOf = (route) => byId(PANELS[route].id);
export const shownRoute = () => (byId("model").hidden ? workspace.task : "calibrate");
export const showPanel = (route) => showTab(PANELS[route].id);
export const onShowPanel = (listener) => byId("results").addEventListener(TAB_EVENT, listener);
export const isShownFor = (route, body) => JSON.stringify(shown[route]?.body) === JSON.stringify(body);

/** Gives the second tab to the workspace's task. */
export function showTaskPanel() {
  const { id, tab } = PANELS[workspace.task];
  byId(taskTab.getAttribute("aria-controls")).hidden = true;
  taskTab.setAttribute("aria-controls", id);
  taskTab.textContent = tab;
  showTab(id);
  markStale();
}

/** Records the answer that a route's panel now shows. */
export function answered(route, body, answer) {
  shown[route] = { body, answer };
  offerSaving();
  markStale();
}

export function clearPanel(route, text = PANELS[route].invitation) {
  delete shown[route];
  offerSaving();
  panelOf(route).classList.remove("stale");
  put(panelOf(route), empty(text));
}

/** Fades the results that no longer answer the request on the screen. */
export function markStale() {
  const isUnread = unreadInput().length > 0;
  for (const route of ["calibrate", workspace.task]) {
    panelOf(route).classList.toggle("stale", route in shown && (isUnread || !isShownFor(route, bodyFor(route))));
  }
}

/** On a narrow screen the results are below the request, and out of sight. */
export function scrollToResults() {
  const results = byId("results");
  if (results.offsetLeft === byId("request").offsetLeft) results.scrollIntoView();
}

function offerSaving() {
  byId("saving").hidden = !(shownRoute() in shown);
}

function announceTab() {
  byId("results").dispatchEvent(new Event(TAB_EVENT));
}

function saveAnswer(extension, type, write) {
  const route = shownRoute();
  download(`${PANELS[route].id}.${extension}`, type, write(route, shown[route]));
}

onShowPanel(offerSaving);
byId("save").addEventListener("click", () => saveAnswer("json", "application/json", (_, { answer }) => pretty(answer)));
byId("save-csv").addEventListener("click", () => saveAnswer("csv", "text/csv", answerCsv));
byId("back").addEventListener("click", () => byId("request").scrollIntoView());
byId("request").addEventListener("input", markStale);
