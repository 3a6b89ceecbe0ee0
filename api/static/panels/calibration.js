// A run that calibrates: its prompts, its curves and table; and which calibration the rig uses.
import { live } from "../feed.js";
import { api, attempt, cells, el, fill, plainText, plot, points, series, table } from "../kit.js";

const DEGREES = 180 / Math.PI;
const ofResults = { topic: "results", kinds: ["calibration"] };
const button = (id, label, action, className = "") => el("button", { id, className, onclick: attempt(action) }, label);

function curves(root, tones, key, sdKey, scale, axis) {
  if (!tones.length) return false;
  const traces = [...new Set(tones.map(({ channel }) => channel))].map((name, index) => {
    const own = tones.filter(({ channel }) => channel === name);
    const column = (of, by = scale) => own.map((tone) => by * tone[of]);
    return { ...points(plainText(name), column("frequency_hz", 1), column(key), column(sdKey), series(index)), mode: "lines+markers" };
  });
  return plot(root, traces, { title: "Frequency (Hz)" }, axis);
}

/** The button to put a run's calibration to use, or the word that it is. */
function offer(runId, inUse) {
  if (inUse) return el("p", { id: "calibration-used" }, "✓ The rig uses this calibration.");
  const use = button("use-calibration", "Use this calibration", async () => {
    await api(`/runs/${runId}/calibration/use`, "POST");
    use.replaceWith(offer(runId, true));
  }, "primary");
  return use;
}

export default [
  {
    id: "calibration-step", title: "Calibrate", order: 1, topic: "status", wide: true,
    draw(root, { run }) {
      if (run?.mode.toLowerCase() !== "calibrate" || run.outcome) return false;
      const confirm = () => api(`/runs/${run.id}/calibration/confirm`, "POST");
      fill(root, [run.id, run.prompt], () => (run.prompt
        ? [el("p", {}, "Do what it says above, then:"), button("confirm-wiring", "Done, go on", confirm, "primary")]
        : [el("p", { className: "faint" }, "Measuring: leave the wiring alone.")]));
      return true;
    },
  },
  {
    ...ofResults, id: "calibration-offer", title: "New calibration", order: 2, wide: true,
    draw(root, { run_id: runId, document: { measured } }) {
      if (!measured) return false;
      const inUse = live.status?.calibration?.run_id === runId;
      fill(root, [runId, inUse], () => [offer(runId, inUse)]);
      return true;
    },
  },
  {
    ...ofResults, id: "calibration-gain", title: "Gain", order: 3,
    draw: (root, { document: { tones } }) =>
      curves(root, tones, "gain_ratio", "gain_ratio_sd", 1, { title: "Over the rig file's", rangemode: "tozero" }),
  },
  {
    ...ofResults, id: "calibration-phase", title: "Phase", order: 4,
    draw: (root, { document: { tones } }) => curves(root, tones, "phase_rad", "phase_sd_rad", DEGREES, { title: "Phase (°)" }),
  },
  {
    ...ofResults, id: "calibration-tones", title: "Tones", order: 5, wide: true,
    draw(root, { document: { tones } }) {
      const withSd = (value, sd, decimals) => `${value.toFixed(decimals)}\u00a0±\u00a0${Math.max(sd, 10 ** -decimals).toFixed(decimals)}`;
      const row = (tone) => el("tr", {}, ...cells(tone.channel, tone.frequency_hz.toFixed(0), tone.gain.toPrecision(4),
        withSd(tone.gain_ratio, tone.gain_ratio_sd, 4), withSd(DEGREES * tone.phase_rad, DEGREES * tone.phase_sd_rad, 2)));
      fill(root, tones, () => [table(["Channel", "Frequency (Hz)", "Gain", "Over the rig file's", "Phase (°)"], tones.map(row))]);
      return tones.length > 0;
    },
  },
  {
    id: "calibration", title: "Calibration", order: 89, topic: "status", wide: true,
    draw(root, { calibration }) {
      if (!calibration) return false;
      const { state, summary, path } = calibration;
      const withdraw = async () => confirm("Record the next runs with no calibration?") && api("/calibration", "DELETE");
      fill(root, calibration, () => [
        el("p", { id: "calibration-in-use", className: state === "refused" ? "bad" : "" }, summary),
        ...(state === "none" ? [] : [el("p", { className: "faint" }, path), button("withdraw-calibration", "Stop using it", withdraw)]),
      ]);
      return true;
    },
  },
];
