// A noise check, and noise against time.
import { cells, el, figures, fill, line, plainText, plot, series, table } from "../kit.js";
import { KINDS, downloads, effort, figure, harmonicTiles, logAxis, part, planTiles, shownUnit } from "../survey.js";

const check = { topic: "results", kinds: ["noise"] };
const monitor = { topic: "results", kinds: ["noise_monitor"] };
const clock = (utc) => new Date(utc).toLocaleTimeString([], { hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
const TIME_AXIS = { title: "Local time", type: "date" };

/** Plotly knows no time zones, so it is given the local time as if it were UTC. */
function local(utc) {
  const time = new Date(utc);
  return new Date(time - 60000 * time.getTimezoneOffset()).toISOString().slice(0, -1);
}

const marked = (trace) => ({ ...trace, mode: trace.x.length > 60 ? "lines" : "lines+markers", marker: { size: 5 } });

const levelPanel = ([key, title], index) => ({
  ...monitor, id: `monitor-${key}`, title, order: 12 + index,
  draw(root, { document: { times_utc, channels, ratios } }) {
    if (!channels.some((channel) => channel[key]?.some(Boolean))) return false;
    const [unit, factor] = shownUnit(channels[0].unit);
    const traces = channels.filter((channel) => channel.unit === channels[0].unit).map((channel, at) => marked(line(
      plainText(channel.name), times_utc.map(local), channel[key].map((value) => (value ? factor * value : null)),
      series(at), { dash: at ? "dot" : "solid" })));
    plot(part(root, "curve"), traces, TIME_AXIS, logAxis(`Level (${unit})`, traces.flatMap(({ y }) => y)));
    const ratio = ratios[key];
    fill(part(root, "faint"), ratio ?? null, () => (ratio ? [`Ratio of the loops ${figure(ratio.mean)} ± ${ratio.sd.toPrecision(2)}`] : []));
    return true;
  },
});

export default [
  {
    ...check, id: "check", title: "Noise", order: 1, wide: true,
    draw(root, { run_id, document: { channels, advice, target, larmor_hz } }) {
      if (!channels.length) return false;
      const [first] = channels;
      const [unit, factor] = shownUnit(first.unit);
      const row = (channel) => el("tr", {}, ...cells(channel.name,
        ...Object.keys(KINDS).map((key) => `${figure(channel[key], shownUnit(channel.unit)[1])} ${shownUnit(channel.unit)[0]}`),
        figure(channel.spikes_per_s), channel.mains_hz?.toFixed(3) ?? "none"));
      fill(root, channels, () => [
        figures([[`At ${larmor_hz.toFixed(1)} Hz, cleaned`, `${figure(first.larmor_density, factor)} ${unit}/√Hz`],
          ...harmonicTiles(first.nearest_harmonic), ...planTiles(advice, target)]),
        table(["Loop", ...Object.values(KINDS), "Spikes a second", "Mains (Hz)"], channels.map(row)),
        downloads(run_id, "CSV"),
      ]);
      return true;
    },
  },
  {
    ...monitor, id: "quiet-hours", title: "Quiet hours", order: 1, wide: true,
    draw(root, { run_id, document: { advice, loudest, target, times_utc } }) {
      if (!advice) return false;
      const span = ({ start_utc, end_utc }) => `${clock(start_utc)} to ${clock(end_utc)}`;
      fill(part(root, "tiles"), [advice, loudest, times_utc.length], () => [figures([
        ["Quietest, local time", span(advice)], ...planTiles(advice, target), ["Loudest", span(loudest)], ["Stacks then", effort(loudest)],
      ])]);
      fill(part(root, "saving"), run_id, () => [downloads(run_id, "CSV")]);
      return true;
    },
  },
  {
    ...monitor, id: "waterfall", title: "Waterfall", order: 10, wide: true,
    draw(root, { document: { channels, larmor_hz }, view: { waterfall } }) {
      if (!waterfall) return false;
      const [unit, factor] = shownUnit(channels[0].unit);
      const shift = 20 * Math.log10(factor);
      const z = waterfall.db[0].map((_, column) => waterfall.db.map((row) => row[column] + shift));
      const colorbar = { title: { text: `dB over 1 ${unit}/√Hz`, side: "right" }, thickness: 14 };
      const heat = { type: "heatmap", x: waterfall.times_utc.map(local), y0: waterfall.step_hz, dy: waterfall.step_hz, z, colorscale: "Viridis", colorbar };
      const larmor = { type: "line", xref: "paper", x0: 0, x1: 1, y0: larmor_hz, y1: larmor_hz, line: { color: "white", dash: "dash", width: 1.5 } };
      const label = { xref: "paper", x: 0, y: larmor_hz, text: "Larmor", showarrow: false, xanchor: "left", yanchor: "bottom", font: { color: "black" }, bgcolor: "white" };
      plot(root, [heat], TIME_AXIS, { title: "Frequency (Hz)" }, { shapes: [larmor], annotations: [label] });
      root.querySelector(".plot").style.height = "400px";
      return true;
    },
  },
  {
    ...monitor, id: "monitor-stacks", title: "Stacks needed", order: 11,
    draw(root, { document: { times_utc, stacks, target } }) {
      if (!stacks.some(Boolean)) return false;
      plot(root, [marked(line("Stacks", times_utc.map(local), stacks, "blue"))], TIME_AXIS, logAxis(`Stacks for ${target.noise_nv} nV`, stacks));
      return true;
    },
  },
  ...Object.entries(KINDS).map(levelPanel),
  {
    topic: "results", kinds: ["noise", "noise_monitor"], id: "cleaned-spectrum", title: "Spectrum of the latest measurement", order: 20,
    draw(root, { document: { channels, larmor_hz }, view: { spectrum } }) {
      if (!spectrum) return false;
      const [unit, factor] = shownUnit(channels[0].unit);
      const x = spectrum.raw.map((_, index) => index * spectrum.step_hz);
      const [raw, residual] = [spectrum.raw, spectrum.residual].map((values) => values.map((value) => factor * value));
      const all = [...raw, ...residual];
      plot(root, [
        line("Raw", x, raw, "sky", { width: 1 }), line("Cleaned", x, residual, "blue"),
        line("Larmor", [larmor_hz, larmor_hz], [Math.min(...all), Math.max(...all)], "orange", { dash: "dash" }),
      ], { title: "Frequency (Hz)" }, logAxis(`Density (${unit}/√Hz)`, all));
      return true;
    },
  },
];
