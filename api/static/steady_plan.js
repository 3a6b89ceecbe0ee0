// Plans of steady-state trains: their picture, and the card that previews them while a run is set up.
import { api, card, colour, el, field, figures, line, plot, points, sentence } from "./kit.js";
import { discardPlots } from "./plots.js";

export const sequenceName = ({ periods, polarity, pulse_length_s }) =>
  `${periods} periods, ${polarity}, ${(1e3 * pulse_length_s).toFixed(0)} ms`;

export const offset = (hz) => (Math.abs(hz) < 0.005 ? 0 : hz).toFixed(2);

/** The reason, the figures, and the gate's teeth over the noise. */
export function drawPlan(root, plan, picture) {
  if (!root.firstChild) root.append(el("p"), el("div"), el("div"));
  const [reason, tiles, chart] = root.children;
  reason.textContent = `${sequenceName(plan)}. ${plan.reason}`;
  reason.className = plan.safe ? "" : "bad";
  tiles.replaceChildren(figures([
    ["Transmit", `${plan.transmit_frequency_hz.toFixed(2)} Hz`],
    ["Repetition", `${(1e3 * plan.repetition_time_s).toFixed(3)} ms`],
    ["Offset", `${offset(plan.offset_hz)} Hz`],
    ["Efficiency", `${(100 * plan.projection_efficiency).toFixed(0)} %`],
  ]));
  const onGain = (trace) => ({ ...trace, yaxis: "y2" });
  const stems = [picture.teeth_hz.flatMap((hz) => [hz, hz, null]), picture.window_gain.flatMap((gain) => [0, gain, null])];
  const traces = [
    { ...line(plan.noise_measured ? "Noise" : "Assumed noise", picture.frequency_hz, picture.noise_db, "faint", { width: 1 }), fill: "tozeroy" },
    onGain(line("Larmor", [plan.larmor_hz, plan.larmor_hz], [0, 1.05], "orange", { dash: "dash" })),
    onGain(line("Window", ...stems, "blue")),
    onGain(points("Whole gate", picture.teeth_hz, picture.whole_gain, null, "green", { size: 7 })),
  ];
  const yaxis2 = { title: { text: "Gain" }, overlaying: "y", side: "right", range: [0, 1.05], showgrid: false, automargin: true,
    tickmode: "auto", zerolinecolor: colour("faint") };
  plot(chart, traces, { title: "Frequency (Hz)" }, { title: "Noise over floor (dB)", rangemode: "tozero" }, { yaxis2 });
}

/** `update` takes the run request as it stands, or null; the card shows only for steady state. */
export function planPreview() {
  const noise = el("select", { id: "plan-noise" }, el("option", { value: "" }, "Assumed mains"));
  const plans = el("div");
  const node = card("Plan", { id: "plan-preview", className: "wide", hidden: true },
    el("p", { className: "faint" }, "A preview. The run listens to the noise first, and plans again from that."),
    el("div", { className: "fields" }, field("Noise", noise)), plans);
  let [shown, listed, asked] = [null, false, 0];

  async function listRuns() {
    listed = true;
    const runs = await api("/runs");
    noise.append(...(runs.runs ?? runs).map(({ id, name }) => el("option", { value: id }, `Run ${name || id}`)));
  }

  async function update(request) {
    const ours = ++asked;
    shown = request;
    node.hidden = request?.mode !== "steady_state";
    if (node.hidden) return;
    if (!listed) listRuns().catch(() => { listed = false; });
    const { sequences, currents_a, dead_time_s, larmor_hz, mains_hz, avoid_noise } = request.settings;
    const body = { sequences, currents_a, dead_time_s, larmor_hz, mains_hz, noise_run: noise.value || null };
    const suite = avoid_noise
      ? await api("/plan/steady-state", "POST", body).catch((error) => ({ refusal: sentence(error.message) }))
      : { refusal: "Every train will be on resonance, whatever the noise." };
    if (ours !== asked) return;
    discardPlots(plans);
    plans.replaceChildren(...(suite.refusal ? [el("p", { className: "bad" }, suite.refusal)] : []));
    for (const plan of suite.sequences ?? []) drawPlan(plans.appendChild(el("div")), plan, plan.picture);
  }

  noise.onchange = () => update(shown);
  return { node, update };
}
