// A run's records, to reject and restore. They are fetched only while the list is open.
import { api, attempt, cells, edited, el, field, fill, line, plot, sentence, table } from "../kit.js";

const PAGE = 6;
const badness = ({ unusable, noise_nv }) => (unusable ? Number.MAX_VALUE : noise_nv ?? -1);
const ORDERS = {
  "Noisiest first": (records) => [...records].sort((a, b) => badness(b) - badness(a)),
  "Newest first": (records) => [...records].reverse(),
  "Rejected only": (records) => records.filter(({ rejected }) => rejected),
};

function build(root, runId) {
  const order = el("select", { onchange: () => draw() }, ...Object.keys(ORDERS).map((name) => el("option", {}, name)));
  const reason = el("input", { maxLength: 200, placeholder: "e.g. a car passed" });
  const [list, picture] = [el("div", { className: "faint" }, "Loading…"), el("div")];
  const details = el("details", { ontoggle: () => refresh() }, el("summary", {}, "Inspect, reject and restore"),
    el("div", { className: "fields" }, field("Show", order), field("Reason for rejecting", reason)), list, picture);
  let [records, most, loading, again] = [[], PAGE, false, false];
  let drawTrace = null;

  async function showTrace({ number, label }) {
    const { span_s, trace_uv } = await api(`/runs/${runId}/records/${number}/trace`);
    const t = trace_uv.map((_, index) => (span_s * index) / trace_uv.length);
    const x = { title: `Time (s), raw record ${number}`, uirevision: label };
    drawTrace = () => plot(picture, [line("Loop", t, trace_uv, "blue", { width: 1 })], x, { title: "Voltage (µV)", uirevision: label });
    await drawTrace();
    picture.scrollIntoView({ block: "nearest" });
  }

  function row(record) {
    const { number, label, time_utc, noise_nv, unusable, rejected } = record;
    const toggle = attempt(async () => {
      await api(`/runs/${runId}/records/${number}/${rejected ? "restore" : "reject"}`, "POST", rejected ? undefined : { reason: reason.value });
      edited();
      await refresh();
    });
    let noise = unusable ? "unusable" : noise_nv?.toFixed(0) ?? "–";
    if (rejected) noise = el("span", { className: "bad" }, record.reason ? `rejected: ${record.reason}` : "rejected");
    const buttons = el("div", { className: "row ends" },
      el("button", { onclick: attempt(() => showTrace(record)) }, "Trace"), el("button", { onclick: toggle }, rejected ? "Restore" : "Reject"));
    return el("tr", {}, ...cells(`${number}`, label, new Date(time_utc).toLocaleTimeString(), noise, buttons));
  }

  function draw() {
    // Rejected records stay at the top, so that a slip can be undone at once.
    const sorted = ORDERS[order.value](records).sort((a, b) => b.rejected - a.rejected);
    const shown = most + (order.value === "Rejected only" ? 0 : records.filter(({ rejected }) => rejected).length);
    list.className = sorted.length ? "" : "faint";
    fill(list, [sorted.slice(0, shown), sorted.length > shown], ([some, more]) => (some.length ? [
      table(["No.", "Record", "Time", "Noise (nV)", ""], some.map(row)),
      el("button", { hidden: !more, onclick: () => draw(most *= 3) }, "Show more"),
    ] : ["No records."]));
  }

  async function refresh() {
    drawTrace?.();  // in case the theme changed
    again = loading;
    if (!details.open || loading) return;
    loading = true;
    try {
      records = await api(`/runs/${runId}/records`);
      draw();
    } catch (error) {
      fill(list, error.message, (message) => [sentence(message)]);
    }
    loading = false;
    if (again) await refresh();
  }

  root.append(details);
  return refresh;
}

const refreshers = new WeakMap();

export default [
  {
    id: "records", title: "Records", order: 95, topic: "results", wide: true,
    draw(root, { run_id: runId }) {
      if (!refreshers.has(root)) refreshers.set(root, build(root, runId));
      refreshers.get(root)();
    },
  },
];
