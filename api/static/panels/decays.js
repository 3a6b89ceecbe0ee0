// A sounding of free-induction decays.
import { el, line, plot, points } from "../kit.js";

const common = { topic: "results", kinds: ["decays"] };
const MOMENT_AXIS = { title: "Pulse moment (A s)", type: "log", dtick: "D2", minorloglabels: "complete" };

export default [
  {
    ...common, id: "verdict", title: "Verdict", order: 0, wide: true,
    draw(root, { document: { quality, larmor_hz } }) {
      if (!quality) return root.replaceChildren("Waiting for the first record.");
      const larmor = larmor_hz ? `, Larmor frequency ${larmor_hz.toFixed(2)} Hz` : "";
      const figures = ` S/N ${quality.snr.toFixed(1)}, EN/IN ${quality.en_in.toFixed(1)}${larmor}`;
      return root.replaceChildren(quality.verdict, el("span", { className: "faint" }, figures));
    },
  },
  {
    ...common, id: "envelope", title: "Stacked envelope", order: 10,
    draw(root, { document, view }) {
      const moment = document.moments.find(({ index }) => index === view.moment);
      const traces = moment ? [
        line("Quadrature", view.t_s, view.quadrature_nv, "sky", { width: 1 }),
        line("In phase", view.t_s, view.in_phase_nv, "blue"),
        line("Fit", view.t_s, view.fit_nv, "orange", { dash: "dash" }),
        line("Noise", view.t_s, view.noise_nv, "faint", { dash: "dot" }),
      ].filter((trace) => trace.y) : [];
      const which = moment ? `, at ${moment.pulse_moment_as.toFixed(2)} A s, stack ${moment.stacks}` : "";
      plot(root, traces, { title: `Time after the pulse (s)${which}` }, { title: "Amplitude (nV)" });
    },
  },
  {
    ...common, id: "sounding", title: "Sounding curve", order: 20,
    draw(root, { document: { moments } }) {
      const trace = (name, detected, ...look) => {
        const some = moments.filter((moment) => moment.detected === detected && moment.noise_nv !== null);
        const column = (key) => some.map((moment) => moment[key]);
        const q = column("pulse_moment_as");
        return detected ? points(name, q, column("amplitude_nv"), column("amplitude_sd_nv"), ...look)
          : points(name, q, column("noise_nv"), null, ...look);
      };
      const traces = [trace("Detected", true, "blue"), trace("Under the noise", false, "faint", { symbol: "triangle-down-open" })];
      plot(root, traces.filter(({ x }) => x.length), MOMENT_AXIS, { title: "Initial amplitude (nV)", rangemode: "tozero" });
    },
  },
  {
    ...common, id: "sweep", title: "Larmor sweep", order: 40,
    draw(root, { document, view }) {
      const traces = view.sweep_hz ? [line("Sweep", view.sweep_hz, view.sweep_nvs, "blue")] : [];
      if (traces.length) {
        const at = document.transmit_frequency_hz;
        traces.push(line("Transmit frequency", [at, at], [0, Math.max(...view.sweep_nvs)], "orange", { dash: "dash" }));
      }
      plot(root, traces, { title: "Frequency (Hz)" }, { title: "Magnitude (nV s)" });
    },
  },
];
