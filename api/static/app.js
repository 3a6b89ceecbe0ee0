// Joins the live feed, the header and the views.
//
// Each module in panels/ exports a list of { id, title, order, topic, kinds?, wide?, draw(root, data, latest), past? }.
// A panel shows once its topic has data and, if it names `kinds`, while the results are of one of them; `draw` hides
// it by returning false. For a past run `latest.past` is true, and a topic other than "results" comes from `past(id, signal)`.
import { checkAccess, keepToken } from "./api.js";
import * as board from "./board.js";
import { listen, live } from "./feed.js";
import { drawGlance } from "./glance.js";
import { byId, el, sentence } from "./kit.js";
import { discardPlots } from "./plots.js";
import compare from "./views/compare.js";
import loop from "./views/loop.js";
import report from "./views/report.js";
import run from "./views/run.js";
import runs from "./views/runs.js";
import setUp from "./views/setup.js";
import { drawWorking } from "./working.js";

// A view takes { top, below, argument, signal }: two elements to fill, the rest of the address, and word that it was left.
const VIEWS = { new: setUp, loop, runs, run, compare, report };
let leaving = new AbortController();
let isLive = false;

async function navigate() {
  if (location.hash.startsWith("#token=")) {
    keepToken(location.hash.slice("#token=".length));
    history.replaceState(null, "", "#live");
    checkAccess().catch(() => {});
  }
  const [name, argument] = location.hash.slice(1).split("/");
  leaving.abort();
  leaving = new AbortController();
  isLive = !Object.hasOwn(VIEWS, name);
  const tab = isLive ? "#live" : (["new", "loop"].includes(name) ? "#new" : "#runs");
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === tab ? "page" : null;
  document.body.classList.toggle("live", isLive);
  byId("glance").hidden = !isLive;
  const [top, below] = ["view", "below"].map((id) => {
    discardPlots(byId(id));
    byId(id).replaceChildren(el("div", { className: "cards" }));
    return byId(id).firstChild;
  });
  board.show(isLive ? live : null);
  scrollTo(0, 0);
  if (isLive) return;
  await VIEWS[name]({ top, below, argument, signal: leaving.signal }).catch((error) => {
    top.replaceChildren(el("section", { className: "wide bad" }, sentence(error.message)));
  });
}

function setTheme(theme) {
  document.documentElement.dataset.theme = theme;
  board.changed();
  document.dispatchEvent(new Event("theme"));
}

byId("theme").onclick = () => {
  localStorage.setItem("theme", document.documentElement.dataset.theme === "dark" ? "light" : "dark");
  setTheme(localStorage.getItem("theme"));
};
setTheme(localStorage.getItem("theme") ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light"));
for (const [name, node] of [["--header", document.querySelector("header")], ["--problem", byId("problem")]]) {
  new ResizeObserver(() => document.documentElement.style.setProperty(name, `${node.offsetHeight}px`)).observe(node);
}

listen((topic) => {
  if (topic !== "scope") drawGlance();
  if (topic === "analyses") drawWorking();
  if (isLive) board.changed(topic);
}, () => checkAccess().catch(() => {}));
setInterval(() => {
  drawGlance();
  drawWorking();
  board.schedule();
}, 500);
await board.loadPanels();
document.addEventListener("redraw", () => board.changed("results"));
addEventListener("hashchange", navigate);
navigate();
