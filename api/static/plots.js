// Plots in the page's theme, with Plotly.
const SERIES = ["blue", "orange", "green", "purple", "sky", "red"];
const touch = matchMedia("(pointer: coarse)");
const drawn = new WeakMap();
const palettes = {};

export function colour(name) {
  const root = document.documentElement;
  const palette = (palettes[root.dataset.theme] ??= {});  // reading a style can force a layout
  return (palette[name] ||= getComputedStyle(root).getPropertyValue(`--${name}`).trim());
}

export const series = (index) => SERIES[index % SERIES.length];

/** Plotly reads tags and links in names and titles, so a user's text must pass through this. */
export const plainText = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

export function line(name, x, y, colourName, style = {}) {
  return { name, x, y, mode: "lines", line: { color: colour(colourName), width: 2, ...style } };
}

export function points(name, x, y, sd, colourName, marker = {}) {
  const color = colour(colourName);
  const errors = sd ? { error_y: { array: sd, color, thickness: 1.5, width: 3 } } : {};
  return { name, x, y, mode: "markers", marker: { color, size: 9, ...marker }, ...errors };
}

/** On a touch screen a drag scrolls the page, and zooms only in an enlarged card. */
const dragMode = (node) => (touch.matches && !node.closest(".enlarged") ? false : "zoom");

const sizes = new ResizeObserver((changes) => {
  for (const { target: node, contentRect: { width, height } } of changes) {
    const size = `${Math.round(width)} ${Math.round(height)}`;
    if (!width || !node.data || node.dataset.size === size) continue;
    node.dataset.size = size;
    Plotly.relayout(node, { autosize: true, dragmode: dragMode(node) });
  }
});

const axesOf = (node) => Object.keys(node.layout).filter((key) => /^[xy]axis\d*$/.test(key));

function newPlot(root) {
  const node = Object.assign(document.createElement("div"), { className: "plot" });
  root.append(node);
  node.dataset.size = `${node.clientWidth} ${node.clientHeight}`;
  sizes.observe(node);
  return node;
}

function offerReset(node) {
  const reset = Object.assign(document.createElement("button"), { className: "reset", textContent: "Reset zoom", hidden: true });
  reset.onclick = () => {
    const { traces, layout } = JSON.parse(drawn.get(node));
    node.dataset.revision = `${Date.now()}`;
    Plotly.react(node, traces, { ...layout, uirevision: node.dataset.revision });
    reset.hidden = true;
  };
  node.append(reset);
  node.on("plotly_relayout", (change) => {
    if (axesOf(node).some((axis) => `${axis}.range[0]` in change)) reset.hidden = false;
  });
  node.on("plotly_doubleclick", () => { reset.hidden = true; });
}

/** Draws into `root`. `x` and `y` are Plotly axes whose `title` is a string; a user's zoom survives redrawing. */
export function plot(root, traces, x, y, extra = {}) {
  const axis = ({ title, ...rest }) => ({
    title: { text: title, standoff: 6, font: { size: 14 } }, gridcolor: colour("line"), zerolinecolor: colour("faint"), automargin: true,
    exponentformat: "none", ...(rest.type === "log" && { minorloglabels: "complete" }), ...rest,
  });
  const known = root.querySelector(".plot");
  const node = known ?? newPlot(root);
  const layout = {
    xaxis: axis(x), yaxis: axis(y), margin: { l: 58, r: 12, t: traces.length > 1 ? 30 : 10, b: 44 }, dragmode: dragMode(node),
    separators: ".", paper_bgcolor: colour("card"), plot_bgcolor: colour("card"),
    font: { color: colour("ink"), size: 13, family: "system-ui, sans-serif" },
    showlegend: traces.length > 1, legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom", font: { size: 12 } },
    ...extra,
  };
  const key = JSON.stringify({ traces, layout });
  if (drawn.get(node) === key) return Promise.resolve(node);
  const first = !drawn.has(node);
  drawn.set(node, key);
  const config = { displayModeBar: false, showTips: false };
  const done = Plotly.react(node, traces, { uirevision: node.dataset.revision ?? "kept", ...layout }, config);
  if (first) offerReset(node);
  return done;
}

/** Frees the plots under `root`, before it is thrown away. */
export function discardPlots(root) {
  for (const node of root.querySelectorAll(".plot")) {
    sizes.unobserve(node);
    Plotly.purge(node);
  }
}
