// #runs lists the runs in the data folder.
import { api, card, cells, count, el, fill, table, when } from "../kit.js";
import { MOST_COMPARED } from "./compare.js";

const PAGE = 50;

export const outcomeBadge = (outcome) => el("span", { className: `badge ${outcome ?? "running"}` }, outcome ?? "under way");

export default async function listRuns({ top }) {
  const [runs, modes] = await Promise.all([api("/runs"), api("/modes")]);
  const titles = Object.fromEntries(modes.map(({ name, title }) => [name, title]));
  const chosen = new Set();
  const search = el("input", { type: "search", placeholder: "Search names and notes", ariaLabel: "Search", oninput: () => draw() });
  const compare = el("button", { id: "compare", onclick: () => { location.hash = `compare/${[...chosen]}`; } });
  const list = el("div");
  let most = PAGE;

  function offerComparison() {
    compare.disabled = chosen.size < 2 || chosen.size > MOST_COMPARED;
    compare.textContent = compare.disabled ? `Tick 2 to ${MOST_COMPARED} to compare` : `Compare ${chosen.size}`;
  }

  function row(run) {
    const tick = el("input", { type: "checkbox", checked: chosen.has(run.id), ariaLabel: `Compare ${run.name || run.id}` });
    tick.onchange = () => {
      chosen[tick.checked ? "add" : "delete"](run.id);
      offerComparison();
    };
    const note = run.error ?? [run.notes, run.records_rejected && `${count(run.records_rejected, "record")} rejected`].filter(Boolean).join(" · ");
    const name = el("a", { href: `#run/${run.id}`, className: "run-link" },
      el("strong", {}, run.name || run.id), el("span", { className: run.error ? "bad" : "faint clipped" }, note));
    if (run.error) return el("tr", {}, ...cells("", name, "", "", outcomeBadge(run.outcome), ""));
    const size = el("span", { className: "unbroken" }, `${(run.size_bytes / 1e6).toFixed(1)} MB`);
    return el("tr", {}, ...cells(tick, name, titles[run.mode] ?? run.mode, when(run.started_utc), outcomeBadge(run.outcome), size));
  }

  function draw() {
    const sought = search.value.toLowerCase();
    const found = runs.filter((run) => `${run.id} ${run.name} ${run.notes ?? ""}`.toLowerCase().includes(sought));
    const more = el("button", { hidden: found.length <= most, onclick: () => draw(most += PAGE) }, "Show more");
    const none = el("p", { className: "faint" }, runs.length ? "No run matches." : "No runs yet.");
    const headings = ["", "Run", "Kind", "Started", "Outcome", "Size"];
    fill(list, [sought, most], () => (found.length ? [table(headings, found.slice(0, most).map(row)), more] : [none]));
  }

  top.append(card("Runs", { id: "run-list", className: "wide" }, el("div", { className: "row apart" }, search, compare), list));
  offerComparison();
  draw();
}
