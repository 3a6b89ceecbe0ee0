// What the panels of the noise surveys share.
import { attempt, duration, el } from "./kit.js";
import { call } from "./api.js";

export const KINDS = { rms_raw: "Raw", rms_harmonics: "Harmonics", spike_amplitude: "Spike amplitude", rms_residual: "Residual" };

/** The unit to show, and the factor to it: a person thinks in nanovolts. */
export const shownUnit = (unit) => (unit === "V" ? ["nV", 1e9] : ["nV/m²", 1]);

export const figure = (value, factor = 1) => (value == null ? "–"
  : (factor * value).toLocaleString("en", { maximumSignificantDigits: 3, useGrouping: false }));

export const effort = ({ stacks, minutes }) => `${stacks} (${duration(60 * Math.ceil(minutes)).replace(/ 0 (s|min)$/, "")})`;

export const part = (root, name) => root.querySelector(`.${name}`) ?? root.appendChild(el("div", { className: name }));

/** Ticks at 1, 2, 5 or, over a wide span, at 1, 3 or at decades. `low` and `high` are logarithms. */
export function logTicks(low, high) {
  const steps = high - low > 3.5 ? [1] : high - low > 2 ? [1, 3] : high - low > 0.7 ? [1, 2, 5] : [1, 1.5, 2, 3, 4, 5, 7];
  const values = [];
  for (let power = Math.floor(low); power <= high; power++) values.push(...steps.map((step) => step * 10 ** power));
  return values;
}

export function logAxis(title, values) {
  const logs = values.filter((value) => value > 0).map(Math.log10);
  const [low, high] = [logs.reduce((a, b) => Math.min(a, b), Infinity), logs.reduce((a, b) => Math.max(a, b), -Infinity)];
  if (!(high - low > 0.4)) return { title, type: "linear" };  // too narrow to hold ticks
  const tickvals = logTicks(low - 0.1, high + 0.1);
  return { title, type: "log", tickvals, ticktext: tickvals.map((value) => figure(value)) };
}

export function planTiles(plan, { noise_nv }) {
  if (!plan?.stacks) return [];
  const { reference } = plan;
  const tiles = [[`Stacks for ${noise_nv} nV`, effort(plan)]];
  if (reference) tiles.push(["With a reference", reference.helps ? effort(reference) : "no gain"], ["Coherence", reference.coherence.toFixed(2)]);
  return tiles;
}

export const harmonicTiles = (harmonic) => [["Nearest harmonic", harmonic ? `${harmonic.distance_hz.toFixed(1)} Hz away` : "no mains"]];

export function downloads(runId, ...forms) {
  const save = (form) => attempt(async () => {
    const href = URL.createObjectURL(await (await call(`/runs/${runId}/survey/levels.${form.toLowerCase()}`)).blob());
    el("a", { href, download: `${runId}.${form.toLowerCase()}` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  });
  return el("p", { className: "row" }, ...forms.map((form) => el("button", { onclick: save(form) }, `Save ${form}`)));
}
