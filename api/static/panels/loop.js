// The transmitter loop: its tuning, and the last pulse as it really flowed.
import { el, figures, fill, line, plot, points } from "../kit.js";

const short = (value, digits = 3) => `${Number(value.toPrecision(digits))}`;
const within = (value, sd, decimals) => `${value.toFixed(decimals)} ± ${short(sd, 1)}`;
const part = (root, name) => root.querySelector(`.${name}`) ?? root.appendChild(el("div", { className: name }));
const common = { topic: "results", kinds: ["loop_tuning"] };

export default [
  {
    ...common, id: "resonance", title: "Resonance", order: 10,
    draw(root, { document: { points: swept, curve, target_hz: target } }) {
      const seen = swept.filter((point) => point.amps_per_volt);
      if (!seen.length) return false;
      const gains = seen.map((point) => point.amps_per_volt);
      const top = 1.1 * Math.max(...gains, ...curve.amps_per_volt);
      const traces = [
        line("Wanted", [target, target], [0, top], "green", { dash: "dash" }),
        line("Fit", curve.frequency_hz, curve.amps_per_volt, "blue"),
        points("Pulses", seen.map((point) => point.frequency_hz), gains, null, "orange"),
      ].filter(({ x }) => x.length);
      return plot(root, traces, { title: "Frequency (Hz)" }, { title: "Current (A/V)", range: [0, top] });
    },
  },
  {
    ...common, id: "circuit", title: "The loop", order: 11,
    draw(root, { document: { loop, advice, current_share: share } }) {
      if (!loop) return false;
      return fill(root, [loop, advice], () => [figures([
        ["Resonance (Hz)", within(loop.resonance_hz, loop.resonance_sd_hz, 1)],
        ["Q", within(loop.q, loop.q_sd, loop.q < 20 ? 2 : 1)],
        ["On resonance (A/V)", short(loop.amps_per_volt)],
        ["Share of the best current", `${Math.round(100 * share)} %`],
        ["Inductance (mH)", loop.inductance_h && short(1e3 * loop.inductance_h)],
        ["Resistance (Ω)", loop.resistance_ohm && short(loop.resistance_ohm)],
        ["Dead time needed (ms)", short(1e3 * loop.dead_time_s)],
        ...(advice?.use_uf ? [["Capacitors to use (µF)", advice.use_uf.join(" + ")]] : []),
      ])]);
    },
  },
  {
    id: "pulse", title: "Last pulse", order: 69, topic: "pulse",
    draw(root, pulse) {
      const asked = pulse.asked_a ? ` of ${short(pulse.asked_a)} A asked for` : "";
      const ring = pulse.ring_s ? ` It rings down in ${short(1e3 * pulse.ring_s, 2)} ms.` : "";
      const top = Math.log10(2 * pulse.peak_a);
      const traces = [
        line("Current", pulse.t_ms, pulse.envelope_a, "orange"),
        { ...line("Receiver", pulse.t_ms, pulse.receiver_uv, "blue", { width: 1 }), yaxis: "y2" },
      ];
      const yaxis2 = { title: { text: "Receiver (µV)", font: { size: 14 } }, type: "log", overlaying: "y", side: "right", showgrid: false, dtick: 1, exponentformat: "power", automargin: true };
      plot(part(root, "picture"), traces, { title: "Time from the pulse's end (ms)" }, { title: "Current (A)", type: "log", dtick: 1, range: [top - 3.3, top] }, { yaxis2 });
      part(root, "faint").textContent = `Measured: ${short(pulse.current_a)} A${asked}, or ${short(pulse.moment_as)} A s, at ${pulse.frequency_hz.toFixed(1)} Hz.${ring}`;
    },
  },
];
