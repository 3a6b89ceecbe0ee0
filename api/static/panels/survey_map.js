// A mapping survey: the operator's buttons, the advice, the four maps and the points.
import { api, attempt, cells, colour, el, field, figures, fill, line, plainText, plot, points, table } from "../kit.js";
import { KINDS, downloads, figure, harmonicTiles, logAxis, logTicks, part, planTiles, shownUnit } from "../survey.js";

const common = { topic: "results", kinds: ["noise_map"] };
const SOURCES = {
  GPS: null,
  "Latitude and longitude": [["latitude_deg", "Latitude (°)"], ["longitude_deg", "Longitude (°)"]],
  "Metres from the first GPS point": [["east_m", "East (m)"], ["north_m", "North (m)"]],
};
const updaters = new WeakMap();

function buildControls(root, runId) {
  const send = (what, body) => api(`/runs/${runId}/survey/${what}`, "POST", body);
  const name = el("input", { id: "point-name", maxLength: 50, placeholder: "Numbered if empty" });
  const source = el("select", { id: "point-source", onchange: () => showFields() }, ...Object.keys(SOURCES).map((key) => el("option", {}, key)));
  const inputs = ["point-first", "point-second"].map((id) => el("input", { id, autocomplete: "off" }));
  const fields = inputs.map((input) => field("", input));
  const typed = () => SOURCES[source.value] && Object.fromEntries(SOURCES[source.value].map(([key, label], at) => {
    const text = inputs[at].value.trim().replace(",", ".").replace("−", "-");
    if (!text || !Number.isFinite(Number(text))) throw new Error(`${label} must be a number`);
    return [key, Number(text)];
  }));
  const order = (what) => attempt(async () => {
    if (what === "position" && !name.value.trim()) throw new Error("type the name of the point that lies here");
    await send(what, { name: name.value.trim(), position: typed() });
    for (const input of [name, ...inputs]) input.value = "";
  });
  const measure = el("button", { id: "measure-point", className: "primary", onclick: order("points") });
  Object.assign(measure.style, { minHeight: "64px", fontSize: "21px", flex: "1 1 240px" });
  const place = el("button", { id: "place-point", onclick: order("position") }, "Set the named point's position");
  const finish = el("button", { id: "finish-survey", onclick: attempt(() => send("finish")) }, "Finish the survey");
  const showFields = () => {
    place.hidden = !SOURCES[source.value];
    fields.forEach((node, at) => {
      node.hidden = place.hidden;
      node.firstChild.textContent = SOURCES[source.value]?.[at][1] ?? "";
    });
  };
  showFields();
  root.append(el("div", { className: "fields" }, field("Name", name), field("Position from", source), ...fields),
    el("div", { className: "row" }, measure, place, finish));
  return ({ state, run }) => {
    measure.textContent = run.prompt ? "Measure this point" : state === "running" ? "Measuring: leave the loop still" : "Waiting";
    for (const button of [measure, place, finish]) button.disabled = !run.prompt;
  };
}

function mapMarks({ east_m, north_m, bar_m }) {
  const pad = 0.03 * (east_m.at(-1) - east_m[0]);
  const [x0, y] = [east_m[0] + pad, north_m[0] + pad];
  const bar = (color, width) => ({ type: "line", x0, x1: x0 + bar_m, y0: y, y1: y, line: { color, width } });
  const tag = { font: { color: colour("ink"), size: 12 }, bgcolor: colour("card"), borderpad: 1 };
  return {
    shapes: [bar(colour("card"), 8), bar(colour("ink"), 4)],
    annotations: [
      { ...tag, x: x0 + bar_m, y, xanchor: "left", xshift: 4, text: `${bar_m} m`, showarrow: false },
      { ...tag, x: east_m.at(-1) - pad, y: north_m.at(-1) - pad / 2, yanchor: "top", text: "▲<br>N", showarrow: false, borderpad: 3 },
    ],
  };
}

const mapPanel = ([key, title], index) => ({
  ...common, id: `map-${key}`, title, order: 10 + index,
  draw(root, { document: { points: all, advice, unit }, view: { maps } }) {
    if (!maps?.log10_levels[key]) return false;
    const [shown, factor] = shownUnit(unit);
    const z = maps.log10_levels[key].map((row) => row.map((value) => (value === null ? null : value + Math.log10(factor))));
    const known = z.flat().filter((value) => value !== null);
    const [zmin, zmax] = [Math.min(...known) - 0.05, Math.max(...known) + 0.05];
    const ticks = logTicks(zmin, zmax);
    const colorbar = { title: { text: shown, side: "right" }, thickness: 14, tickvals: ticks.map(Math.log10), ticktext: ticks.map((tick) => figure(tick)) };
    const marks = (name, chosen, marker) => {
      const some = all.filter((point) => point.east_m !== null && chosen(point));
      const text = some.map((point) => `${plainText(point.name)}: ${point.corrected ? `${figure(point.corrected[key], factor)} ${shown}` : "not used"}`);
      const trace = points(name, some.map((point) => point.east_m), some.map((point) => point.north_m), null, "card", { line: { color: colour("ink"), width: 1.5 }, ...marker });
      return { ...trace, text, hoverinfo: "text" };
    };
    const traces = [
      { type: "heatmap", x: maps.east_m, y: maps.north_m, z, zmin, zmax, zsmooth: "best", colorscale: "Viridis", colorbar, hoverinfo: "skip" },
      marks("Point", (point) => point.corrected && point.name !== advice.name, { size: 7 }),
      marks("Not used", (point) => !point.corrected, { symbol: "x", color: colour("red") }),
      marks(`Quietest: ${plainText(advice.name)}`, (point) => point.name === advice.name, { symbol: "star", size: 18, color: colour("orange") }),
    ];
    const axis = (name, values) => ({ title: `${name} (m)`, range: [values[0], values.at(-1)], constrain: "domain", showgrid: false, zeroline: false });
    plot(root, traces.filter(({ x }) => x.length), axis("East", maps.east_m), { ...axis("North", maps.north_m), scaleanchor: "x" }, mapMarks(maps));
    root.querySelector(".plot").style.height = "440px";
    root.parentNode.style.flexBasis = "520px";
    return true;
  },
});

const fallPanel = (key, index) => ({
  ...common, id: `fall-${key}`, title: `${KINDS[key]} against distance from a line`, order: 20 + index,
  draw(root, { document: { line_sources, points: all, unit } }) {
    const fit = line_sources[key];
    if (!fit || !(fit.convincing || fit.line_given)) return false;
    const [shown, factor] = shownUnit(unit);
    const level = ({ name }) => factor * all.find((point) => point.name === name).corrected[key];
    const marks = (name, outlier, ...look) => {
      const some = fit.points.filter((point) => point.outlier === outlier);
      return { ...points(name, some.map((point) => point.distance_m), some.map(level), null, ...look), text: some.map((point) => plainText(point.name)) };
    };
    const distances = fit.points.map((point) => point.distance_m);
    const ends = [Math.min(...distances), Math.max(...distances)];
    const law = line(`1 / r<sup>${fit.exponent.toFixed(1)}</sup>`, ends, ends.map((r) => factor * fit.level_at_100_m * (r / 100) ** -fit.exponent), "orange");
    const traces = [marks("Points", false, "blue"), marks("Left out", true, "faint", { symbol: "circle-open" }), law];
    plot(part(root, "curve"), traces.filter(({ x }) => x.length), logAxis("Distance (m)", distances), logAxis(`Level (${shown})`, fit.points.map(level)));
    part(root, "faint").textContent = !fit.convincing ? "This line does not explain the levels."
      : `The line ${fit.line_given ? "given" : "found"} bears ${fit.bearing_deg.toFixed(0)}° through ${Math.round(fit.east_m)} m east, ${Math.round(fit.north_m)} m north.`;
    return true;
  },
});

function pointRow({ name, east_m, north_m, corrected, sar, advice, flags }, factor) {
  const place = east_m === null ? "–" : `${Math.round(east_m)}, ${Math.round(north_m)}`;
  const levels = Object.keys(KINDS).map((key) => figure(corrected?.[key], factor));
  const flagged = el("span", { className: "bad" }, flags.join(", ").replaceAll("_", " "));
  return el("tr", {}, ...cells(name, place, ...levels, sar?.residual?.toFixed(2) ?? "–", `${advice?.stacks ?? "–"}`, flagged));
}

export default [
  {
    id: "survey-controls", title: "Next point", order: 0, topic: "status", kinds: ["noise_map"], wide: true,
    draw(root, status) {
      if (status.run?.mode !== "noise_map" || status.run.outcome) return false;
      if (!updaters.has(root)) updaters.set(root, buildControls(root, status.run.id));
      updaters.get(root)(status);
      return true;
    },
  },
  {
    ...common, id: "survey-advice", title: "Where to lay the loop", order: 1, wide: true,
    draw(root, { document: { advice, target, reference_change } }) {
      if (!advice) return false;
      const { name, latitude_deg, longitude_deg, east_m, north_m, stacks_range, next_best } = advice;
      let place = east_m === null ? "not known" : `${Math.round(east_m)} m E, ${Math.round(north_m)} m N`;
      if (latitude_deg !== null) place = `${latitude_deg.toFixed(5)}, ${longitude_deg.toFixed(5)}`;
      fill(root, [advice, reference_change], () => [figures([
        ["Quietest point", name], ["Its position", place], ["Next best", next_best.join(", ") || null], ...planTiles(advice, target),
        ["Stacks as loads varied", stacks_range?.join(" to ")], ...harmonicTiles(advice.nearest_harmonic),
      ])]);
      root.firstChild.style.gridTemplateColumns = "repeat(auto-fit, minmax(min(45%, 240px), 1fr))";
      return true;
    },
  },
  ...Object.entries(KINDS).map(mapPanel),
  ...["rms_harmonics", "spike_amplitude"].map(fallPanel),
  {
    ...common, id: "survey-points", title: "Points, corrected for time", order: 30, wide: true,
    draw(root, { run_id, document: { points: all, unit } }) {
      if (!all.length) return false;
      const [shown, factor] = shownUnit(unit);
      const headings = ["Point", "East, north (m)", ...Object.values(KINDS).map((kind) => `${kind} (${shown})`), "Source ratio", "Stacks", "Flags"];
      fill(part(root, "saving"), run_id, () => [downloads(run_id, "GeoJSON", "CSV")]);
      fill(part(root, "list"), all, () => [table(headings, all.map((point) => pointRow(point, factor)).reverse())]);
      Object.assign(part(root, "list").style, { maxHeight: "420px", overflowY: "auto" });
      return true;
    },
  },
];
