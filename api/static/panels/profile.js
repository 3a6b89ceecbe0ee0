// Water content and relaxation against depth, and the progress of an adaptive sounding.
import { colour, el, line, plot, points, profilePanel, sentence } from "../kit.js";

const TIMES = [["t2star", "T2*", "green", "solid"], ["t2", "T2", "orange", "dash"], ["t1", "T1", "purple", "dot"]];
const STOPS = {
  resolved: "Stopped: the profile is resolved.",
  no_water: "Stopped: no water above the instrument's threshold.",
  time_limit: "Stopped at the time limit, short of the target.",
  low_current: "Stopped: the loop takes too little current. Mend that, and start a new run.",
  receiver_silent: "Stopped: the receiver hears nothing. Mend that, and start a new run.",
};

const depths = (layers) => layers.flatMap((layer) => [layer.top_m, layer.bottom_m]);
const steps = (layers, key, scale) => layers.flatMap((layer) => Array(2).fill(layer[key] === null ? null : scale * layer[key]));

/** A curve and its band, where the layers have a value. */
function withBand(layers, name, [value, low, high], scale, colourName, dash = "solid") {
  const stretches = [];
  layers.forEach((layer, at) => {
    if (layer[value] === null) return;
    if (!at || layers[at - 1][value] === null) stretches.push([]);
    stretches.at(-1).push(layer);
  });
  const bands = stretches.map((some) => ({
    mode: "none", fill: "toself", fillcolor: colour(colourName), opacity: 0.25, hoverinfo: "skip", showlegend: false, legendgroup: name,
    x: [...steps(some, low, scale), ...steps(some, high, scale).reverse()], y: [...depths(some), ...depths(some).reverse()],
  }));
  return bands.length ? [...bands, { ...line(name, steps(layers, value, scale), depths(layers), colourName, { dash }), legendgroup: name }] : [];
}

/** Plots against depth, shading the aquifers and veiling what lies below the depth of investigation. */
function againstDepth(root, { layers, aquifers, investigation_depth_m: seen }, traces, x) {
  const bottom = layers.at(-1).bottom_m;
  const across = { xref: "paper", x0: 0, x1: 1, line: { width: 0 } };
  const shapes = aquifers.map(({ top_m, bottom_m }) => ({ ...across, type: "rect", y0: top_m, y1: bottom_m, fillcolor: colour("faint"), opacity: 0.16, layer: "below" }));
  const annotations = [];
  if (seen < bottom) {
    shapes.push(
      { ...across, type: "rect", y0: seen, y1: bottom, fillcolor: colour("card"), opacity: 0.65 },
      { ...across, type: "line", y0: seen, y1: seen, line: { color: colour("faint"), dash: "dash", width: 1.5 } });
    annotations.push({ xref: "paper", x: 1, y: seen, xanchor: "right", yanchor: "top", text: "Too deep to see", showarrow: false });
  }
  plot(root, traces, x, { title: "Depth (m)", range: [Math.min(bottom, Math.max(1.25 * seen, bottom / 4)), 0] }, { shapes, annotations });
}

const caption = ({ aquifers }) => `Bands are 68 % intervals.${aquifers.length ? " Grey marks an aquifer." : ""}`;

/** A plot with a line of text under it. */
function parts(root, text) {
  if (!root.querySelector(".caption")) root.replaceChildren(el("div"), el("p", { className: "caption faint" }));
  root.lastChild.textContent = text;
  return root.firstChild;
}

export default [
  {
    ...profilePanel, id: "profile", title: "Water content", order: 22,
    draw(root, { document, problem }) {
      if (!document && !problem) return false;
      const chart = parts(root, document ? `${document.provisional ? "Provisional. " : ""}${document.summary}` : `No water profile. ${sentence(problem)}.`);
      chart.hidden = !document;
      if (!document) return true;
      const { layers } = document;
      if (document.method === "upper_bound") {
        const bound = line("Upper bound", [0, ...layers.map((layer) => layer.water_above_max_m)], [0, ...layers.map((layer) => layer.bottom_m)], "orange", { dash: "dash" });
        return againstDepth(chart, document, [bound], { title: "Most water above this depth (m)", rangemode: "tozero" });
      }
      const traces = [
        ...withBand(layers, "All water", ["water_fraction", "water_low", "water_high"], 100, "blue"),
        line("Mobile", steps(layers, "mobile_water_fraction", 100), depths(layers), "ink", { dash: "dot", width: 1.5 }),
      ];
      return againstDepth(chart, document, traces, { title: "Water content (%)", rangemode: "tozero" });
    },
  },
  {
    ...profilePanel, id: "profile-t2star", title: "Relaxation against depth", order: 23,
    draw(root, { document }) {
      if (!document || document.method === "upper_bound") return false;
      const traces = TIMES.flatMap(([time, name, ...style]) => withBand(document.layers, name, [`${time}_s`, `${time}_low_s`, `${time}_high_s`], 1000, ...style));
      return againstDepth(parts(root, caption(document)), document, traces, { title: "Relaxation time (ms)", rangemode: "tozero" });
    },
  },
  {
    id: "adaptive", title: "Uncertainty of the profile", order: 24, topic: "results", kinds: ["decays"],
    draw(root, { document: { adaptive } }) {
      if (!adaptive) return false;
      const rounds = adaptive.rounds.filter((round) => round.uncertainty_percent !== null);
      const [pulses, percent] = ["pulses", "uncertainty_percent"].map((key) => rounds.map((round) => round[key]));
      const target = adaptive.target_percent;
      const traces = [
        points("After each round", pulses, percent, null, "blue"),
        line("Target", [0, 1.1 * (pulses.at(-1) ?? 16)], [target, target], "orange", { dash: "dash" }),
      ];
      const text = STOPS[adaptive.stop] ?? (rounds.length ? "The target is not reached yet." : "No profile to judge yet.");
      return plot(parts(root, text), traces, { title: "Pulses", rangemode: "tozero" }, { title: "Uncertainty (%)" });
    },
  },
];
