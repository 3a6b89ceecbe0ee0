// Where a sounding's noise goes, and how much stacking is left.
import { colour, duration, el, line, plot, points } from "../kit.js";

const common = { topic: "results", kinds: ["decays"] };
const NOISE_AXIS = { title: "Noise in a 200 Hz band (nV)", type: "log" };
const shownMoment = ({ document, view }) => document.moments.find(({ index }) => index === view?.moment) ?? document.moments[0];
const part = (root, name) => root.querySelector(`.${name}`) ?? root.appendChild(el("div", { className: name }));
const rounded = (value) => (value >= 100 ? Math.round(value).toString() : value.toPrecision(2));

function forecast({ snr, stacks, records_left, minutes_left, stacking_exponent }) {
  if (stacks === null) return "No forecast until a signal is detected.";
  if (!records_left) return `The target S/N of ${snr} is reached.`;
  const time = minutes_left === null ? "" : `, about ${duration(60 * Math.ceil(minutes_left)).replace(" 0 s", "")} more`;
  const slow = stacking_exponent < 0.5 ? " The noise is falling more slowly than 1/√N." : "";
  return `S/N ${snr} needs ${stacks} stacks per moment${time}.${slow}`;
}

export default [
  {
    ...common, id: "budget", title: "Noise budget", order: 50,
    draw(root, results) {
      const moment = shownMoment(results);
      if (!moment?.latest_record) return false;
      const { raw_nv, after_spikes_nv, after_harmonics_nv, after_references_nv } = moment.latest_record;
      const y = [raw_nv, after_spikes_nv, after_harmonics_nv, after_references_nv, moment.noise_nv];
      const x = ["Raw", "After<br>spikes", "After<br>harmonics", "After<br>references", `Stack<br>of ${moment.stacks_used}`];
      const color = ["blue", "blue", "blue", "blue", "orange"].map(colour);
      const range = [Math.log10(Math.min(...y) / 3), Math.log10(Math.max(...y) * 2.5)];
      const bars = { type: "bar", x, y, text: y.map(rounded), textposition: "outside", marker: { color } };
      plot(part(root, "bars"), [bars], { title: "The latest record, then its stack", type: "category", tickangle: 0, tickfont: { size: 11 } }, { ...NOISE_AXIS, range, dtick: 1 });
      return true;
    },
  },
  {
    ...common, id: "stacking", title: "Noise against stacks", order: 51,
    draw(root, results) {
      const history = shownMoment(results)?.stacked_noise;
      if (!history?.length) return false;
      const { target } = results.document;
      const stacks = history.map((point) => point.stacks);
      const noise = history.map((point) => point.noise_nv);
      const ends = [1, Math.max(stacks.at(-1), target.stacks ?? 2)];
      const ideal = line("1/√N", ends, ends.map((count) => noise[0] / Math.sqrt(count)), "orange", { dash: "dash" });
      part(root, "forecast").textContent = forecast(target);
      const ticks = { type: "log", dtick: "D2", minorloglabels: "complete" };
      plot(part(root, "curve"), [ideal, points("Measured", stacks, noise, null, "blue")], { title: "Stacks", ...ticks }, { ...NOISE_AXIS, ...ticks });
      return true;
    },
  },
  {
    ...common, id: "steps", title: "What the processing chose", order: 52,
    draw(root, { document: { steps } }) {
      const row = ({ step, reason }) => el("tr", {}, el("th", {}, step), el("td", {}, reason));
      root.replaceChildren(el("table", {}, ...steps.map(row)));
      return steps.length > 0;
    },
  },
];
