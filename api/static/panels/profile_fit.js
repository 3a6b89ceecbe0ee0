// The profile's data, model and residuals as images, so that its fit can be judged by eye.
import { colour, el, fill, plot, profilePanel, twoFigures } from "../kit.js";

const RESIDUAL_SD = 4;  // the end of the colours; noise alone passes it once in 16,000 windows
const IMAGES = [["Data (nV)", "data_nv"], ["Model (nV)", "model_nv"], ["Residual in phase (σ)", "residual_sd"], ["Residual in quadrature (σ)", "quadrature_residual_sd"]];
const HOW = "1 is a fit within the noise. A good fit leaves residuals without pattern, and few beyond 2 standard deviations (σ). Time counts from the end of the pulse.";

/** Every window and pulse moment has a cell of the same size. */
function cellAxis(title, values, most) {
  const tickvals = [...values.keys()].filter((at) => at % Math.ceil(values.length / most) === 0);
  return { title, tickvals, ticktext: tickvals.map((at) => twoFigures(values[at])), showgrid: false, zeroline: false };
}

function drawImages(boxes, fit) {
  const times = fit.start_s.map((start, at) => 500 * (start + fit.end_s[at]));
  const volts = { colorscale: "Viridis", zmin: 0, zmax: Math.max(...fit.data_nv.flat(), ...fit.model_nv.flat()) };
  const errors = { colorscale: [[0, colour("blue")], [0.5, colour("card")], [1, colour("red")]], zmin: -RESIDUAL_SD, zmax: RESIDUAL_SD };
  const text = fit.pulse_moment_as.map((moment) => times.map((time) => `${twoFigures(moment)} A s, ${twoFigures(time)} ms`));
  IMAGES.forEach(([title, key], at) => {
    const image = {
      type: "heatmap", z: fit[key], text, hovertemplate: "%{text}: %{z}<extra></extra>", hoverongaps: false,
      colorbar: { thickness: 12, outlinewidth: 0, xpad: 4, ypad: 0 }, ...(key.endsWith("_nv") ? volts : errors),
    };
    plot(boxes[at], [image], cellAxis("Time (ms)", times, 5), { ...cellAxis("Pulse moment (A s)", fit.pulse_moment_as, 7), autorange: "reversed" },
      { title: { text: title, font: { size: 14 } }, margin: { l: 58, r: 12, t: 30, b: 44 }, plot_bgcolor: "#888" });
  });
}

export default [{
  ...profilePanel, id: "profile-fit", title: "Fit of the profile", order: 26, wide: true,
  draw(root, { document }) {
    if (!document?.fits.length) return false;
    if (!root.firstChild) {
      root.append(el("select", { ariaLabel: "Sequence" }), el("div", { className: "images" }, ...IMAGES.map(() => el("div"))), el("p", { className: "faint" }));
    }
    const [choice, images, caption] = root.children;
    const chosen = choice.selectedIndex;
    fill(choice, document.fits.map(({ label }) => label), (labels) => labels.map((label, at) => el("option", { selected: at === chosen }, label)));
    choice.hidden = document.fits.length === 1;
    choice.onchange = () => {
      const fit = document.fits[choice.selectedIndex];
      const own = document.fits.length > 1 ? `This sequence's mean square residual is ${fit.chi2.toFixed(2)}. ` : "";
      caption.textContent = `${own}The profile's misfit χ² is ${document.chi2.toFixed(2)}; ${HOW}`;
      drawImages(images.children, fit);
    };
    return choice.onchange();
  },
}];
