// What panels build with: elements, plots and API calls.

/** Children that are strings become text, never markup. */
export function el(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

export function line(name, x, y, colourName, style = {}) {
  return { name, x, y, mode: "lines", line: { color: colour(colourName), width: 2, ...style } };
}

export function points(name, x, y, sd, colourName, marker = {}) {
  const color = colour(colourName);
  return { name, x, y, mode: "markers", marker: { color, size: 8, ...marker }, error_y: sd && { array: sd, color } };
}

/** Draws into `root`. `x` and `y` are Plotly axes whose `title` is a string; a user's zoom survives redrawing. */
export function plot(root, traces, x, y, layout = {}) {
  const axis = ({ title, ...rest }) => ({
    title: { text: title, standoff: 6 }, gridcolor: colour("line"), zerolinecolor: colour("faint"), automargin: true, ...rest,
  });
  const node = root.querySelector(".plot") ?? root.appendChild(el("div", { className: "plot" }));
  return Plotly.react(node, traces, {
    xaxis: axis(x), yaxis: axis(y), uirevision: "kept", margin: { l: 10, r: 10, t: 10, b: 10 },
    paper_bgcolor: colour("card"), plot_bgcolor: colour("card"), font: { color: colour("ink"), size: 13 },
    showlegend: traces.length > 1, legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
    ...layout,
  }, { responsive: true, displayModeBar: false });
}

/** Calls the public API; a refusal is thrown with the daemon's own words. */
export async function api(path, method = "GET", body = undefined) {
  const reply = await fetch(`/api/v1${path}`, {
    method, headers: body ? { "Content-Type": "application/json" } : {}, body: body && JSON.stringify(body),
  });
  const answer = await reply.json();
  if (!reply.ok) throw new Error(typeof answer.detail === "string" ? answer.detail : JSON.stringify(answer.detail));
  return answer;
}

export function duration(seconds) {
  const whole = Math.round(seconds);
  if (whole >= 3600) return `${Math.floor(whole / 3600)} h ${Math.floor((whole % 3600) / 60)} min`;
  return whole >= 60 ? `${Math.floor(whole / 60)} min ${whole % 60} s` : `${whole} s`;
}
