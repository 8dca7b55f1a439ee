// Starts the page, and wires its buttons.

import { apiKey, call } from "./api.js";
import { curl } from "./curl.js";
import { byId, h, labelled, openDialog, put } from "./dom.js";
import { complain, readInput, showRequest } from "./editor.js";
import { title } from "./format.js";
import { askForKey } from "./key.js";
import { showPanel, shownRoute, showTaskPanel } from "./panels.js";
import { isObject, loadSchemas } from "./schema.js";
import { calibrate, clearResults, run, runTask, stop } from "./work.js";
import { begin, bodyFor, kept, switchTask, TASKS, taskOf, workspace } from "./workspace.js";
import "./theme.js";

const FIRST_EXAMPLE = "price-sofr-book.json";
const OWN_FILE = ""; // in place of an example's name

/** Shows the workspace's task: in its menu, on the button that runs it, and in both panes. */
function showTask(jsonText) {
  byId("task").value = workspace.task;
  byId("run").textContent = workspace.task === "price" ? "Price" : "Run";
  showRequest(jsonText);
  showTaskPanel();
}

/** Shows a workspace that is new to the page. */
function showWorkspace(jsonText) {
  const { example, request, task } = workspace;
  byId("example").value = example;
  byId("reset").hidden = example === OWN_FILE;
  history.replaceState(null, "", example ? `?example=${example.replace(/\.json$/, "")}` : location.pathname);
  clearResults();
  showTask(jsonText);
  if (request.market && task === "price" && !request.deals) showPanel("calibrate");
}

const loadExample = (name) =>
  run("Loading", async (signal) => {
    const route = name.split("-")[0];
    begin(await call(`examples/${name}`, undefined, { signal }), route in TASKS ? route : "price", name);
    showWorkspace();
    return "Ready. The examples' numbers are illustrative.";
  });

const restore = ({ jsonText, ...state }) =>
  run("Loading", () => {
    Object.assign(workspace, state);
    showWorkspace(jsonText);
    return "Ready. Your last request is back.";
  });

const openFile = (file) =>
  run("Loading", async () => {
    const request = await file
      .text()
      .then(JSON.parse)
      .catch(() => null);
    if (!isObject(request)) {
      complain({ loc: [], msg: `${file.name} is not a request in JSON. For a sheet or FpML, use Import in the form.` });
      return "Not opened";
    }
    begin(request, taskOf(request), OWN_FILE);
    showWorkspace();
    return `Ready. This is ${file.name}.`;
  });

function changeTask({ target }) {
  if (!readInput()) {
    target.value = workspace.task;
    return;
  }
  switchTask(target.value);
  showTask();
}

/** Starts the route of a button in an empty panel. */
function startRoute({ target }) {
  const { route } = target.dataset;
  if (!route || !readInput()) return;
  if (route === "calibrate") return calibrate();
  if (route !== workspace.task) {
    switchTask(route);
    showTask();
  }
  return runTask();
}

async function copyCurl() {
  const { request, task } = workspace;
  const hasNothingToPrice = TASKS[task].takesDeals && !request.deals;
  const isForModel = hasNothingToPrice || (!byId("saving").hidden && shownRoute() === "calibrate");
  const route = request.market && isForModel ? "calibrate" : task;
  const command = curl(route, bodyFor(route), Boolean(apiKey.get()));
  try {
    await navigator.clipboard.writeText(command);
    byId("status").textContent = `Copied the request to /${route}`;
  } catch {
    // Browsers give the clipboard only to HTTPS and loopback.
    const area = h("textarea", { readonly: true, wrap: "off" }, command);
    openDialog("Copy as curl", labelled("Press Ctrl+C", area), null, (dialog) => dialog.close());
    area.select();
  }
}

function listExamples(names) {
  const text = (name) =>
    title(name.replace(/^\w+-|\.json$/g, "").replaceAll("-", " ")).replace(
      /\b(sofr|estr|cms|tarn|cev|sabr)\b/gi,
      (word) => word.toUpperCase(),
    );
  const groups = [...Map.groupBy(names, (name) => name.split("-")[0])].map(([route, group]) =>
    h(
      "optgroup",
      { label: title(route) },
      group.map((name) => h("option", { value: name }, text(name))),
    ),
  );
  put(byId("example"), h("option", { value: OWN_FILE, hidden: true }, "Your file"), groups);
}

async function start() {
  const [, names, health] = await Promise.all([loadSchemas(), call("examples"), call("health")]);
  const threads = `${health.threads} ${health.threads === 1 ? "thread" : "threads"}`;
  byId("health").textContent = `${health.backend} · ${threads} · v${health.version}`;
  const usable = names.filter((name) => /^(calibrate|price|explain|exposure|paths)-/.test(name));
  listExamples(usable);
  const asked = `${new URLSearchParams(location.search).get("example")}.json`;
  const last = kept();
  if (last && (last.example === asked || !usable.includes(asked))) await restore(last);
  else await loadExample([asked, FIRST_EXAMPLE, usable[0]].find((name) => usable.includes(name)));
  // A newcomer's first screen has results on it.
  if (!last && !usable.includes(asked) && workspace.example === FIRST_EXAMPLE) await runTask({ scrolls: false });
}

const ifReadable = (action) => () => readInput() && action();

byId("example").addEventListener("change", ({ target }) => loadExample(target.value));
byId("reset").addEventListener("click", () => loadExample(workspace.example));
byId("open").addEventListener("click", () => byId("request-file").click());
byId("request-file").addEventListener("change", async ({ target }) => {
  await openFile(target.files[0]);
  target.value = ""; // so that the same file can be opened again
});
byId("task").addEventListener("change", changeTask);
byId("calibrate").addEventListener("click", ifReadable(calibrate));
byId("run").addEventListener("click", ifReadable(runTask));
byId("curl").addEventListener("click", ifReadable(copyCurl));
byId("results").addEventListener("click", startRoute);
byId("stop").addEventListener("click", stop);
byId("key").addEventListener("click", () => askForKey());
document.addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey) || document.querySelector("dialog")) return;
  event.preventDefault();
  byId(event.shiftKey ? "calibrate" : "run").click();
});

start().catch((error) => complain({ loc: [], msg: error.message }));
