// Feeds the live topics to the panels, and drives the header.
//
// Each module in panels/ exports a list of { id, title, order, topic, kinds?, wide?, draw(root, data, latest) }.
// A panel shows once its topic has data and, if it names `kinds`, while the results are of one of them.
import { api, duration, el } from "./kit.js";

const STALE_MS = 3000;
const byId = (id) => document.getElementById(id);
const latest = {};
const changed = new Set();
let heardAt = 0;
let refusal = null;

const modules = await Promise.all((await (await fetch("/panels.json")).json()).map((url) => import(url)));
const panels = modules.flatMap((module) => module.default).sort((a, b) => a.order - b.order);
for (const panel of panels) {
  panel.root = el("div");
  const className = panel.wide ? "wide" : "";
  panel.card = el("section", { id: panel.id, className, hidden: true }, el("h2", {}, panel.title), panel.root);
  byId("panels").append(panel.card);
}

function drawPanels() {
  const kind = latest.results?.document?.kind;
  for (const panel of panels) panel.card.hidden = !(latest[panel.topic] && (panel.kinds?.includes(kind) ?? true));
  for (const panel of panels) {
    if (!panel.card.hidden && changed.has(panel.topic)) panel.draw(panel.root, latest[panel.topic], latest);
  }
  changed.clear();
}

function drawHeader() {
  const stale = performance.now() - heardAt > STALE_MS;
  const { state, run } = latest.status ?? {};
  const active = state && state !== "idle";
  document.body.classList.toggle("stale", stale);
  byId("state").textContent = stale || !state ? "not connected" : (run?.outcome ?? state);
  byId("run-name").textContent = run ? `${run.name || run.id}, ${run.records_stored} records stored` : "";
  byId("progress").value = run?.progress ?? 0;
  byId("time-left").textContent = active ? `${duration(run.time_left_s)} left` : "";
  byId("start").disabled = state !== "idle";
  byId("pause").disabled = state !== "running";
  byId("resume").disabled = !["pausing", "paused"].includes(state);
  byId("abort").disabled = !active;
  const problem = refusal ?? (run?.outcome === "failed" ? run.reason : latest.results?.error);
  Object.assign(byId("problem"), { textContent: problem ?? "", hidden: !problem });
}

function connect() {
  const socket = new WebSocket(`${location.origin.replace("http", "ws")}/api/v1/live`);
  socket.onmessage = (event) => {
    const { topic, data } = JSON.parse(event.data);
    latest[topic] = data;
    if (topic === "status") heardAt = performance.now();
    if (!changed.size) requestAnimationFrame(drawPanels);
    changed.add(topic);
    drawHeader();
  };
  socket.onclose = () => setTimeout(connect, 1000);
}

for (const action of ["start", "pause", "resume", "abort"]) {
  byId(action).onclick = async () => {
    const call = action === "start" ? api("/runs", "POST", {}) : api(`/runs/${latest.status.run.id}/${action}`, "POST");
    refusal = await call.then(() => null, (error) => error.message);
    drawHeader();
  };
}
setInterval(drawHeader, 1000);
connect();
