// The results' pane: a panel for the model and one for each task, each with the answer that it shows.

import { card, empty } from "./cards.js";
import { answerCsv } from "./csv.js";
import { button, byId, download, h, put, tabs } from "./dom.js";
import { unreadInput } from "./editor.js";
import { pretty } from "./format.js";
import { bodyFor, workspace } from "./workspace.js";

const PANELS = {
  price: {
    id: "prices",
    tab: "Prices and risk",
    invitation: "Each deal's value and its error, with deltas and vegas to the quotes, hedge trades and value at risk.",
  },
  calibrate: {
    id: "model",
    tab: "Model",
    invitation: "The curve, the fit of each quote, and the model's own vol surface, smile and correlations.",
  },
  explain: {
    id: "explain",
    tab: "Profit and loss",
    invitation: "How the deals' value changes by a later market or a horizon, split into carry, curves and vols.",
  },
  exposure: {
    id: "exposure",
    tab: "Exposure",
    invitation: "What the counterparty may come to owe at each date, with or without collateral, and the CVA.",
  },
  paths: {
    id: "paths",
    tab: "Paths",
    invitation: "A fan of each rate's simulated paths, and the tests of whether they give back the market.",
  },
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

/** Empties a route's panel, but for this text, or with none for the choice of what to work out. */
export function clearPanel(route, text) {
  delete shown[route];
  offerSaving();
  panelOf(route).classList.remove("stale");
  put(panelOf(route), text ? empty(text) : invitations(route));
}

/** A card for each route that the request can take, this one first. A button's `data-route` says which it starts. */
function invitations(first) {
  const needMarket = ["calibrate", "explain"];
  const others = Object.keys(PANELS).filter(
    (route) => route !== first && (workspace.request.market || !needMarket.includes(route)),
  );
  const cards = [first, ...others].map((route) => {
    const { tab, invitation } = PANELS[route];
    const start = button(`Show the ${tab.toLowerCase()}`, null, {
      "data-route": route,
      class: route === first && "primary",
    });
    const made = card(tab, "", h("p", { class: "verdict" }, invitation), start);
    made.removeAttribute("aria-label");
    made.classList.toggle("full", route === first);
    return made;
  });
  const hint =
    "Nothing has been worked out yet. Change the deals and the market, or import your own, and then choose what to see.";
  return [h("p", { class: "full muted verdict" }, hint), cards];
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
