// What the instruments see, whatever the kind of run.
import { el, fill, line, plot, sentence } from "../kit.js";

export default [
  {
    id: "trace", title: "Raw trace", order: 70, topic: "scope",
    draw(root, { trace_uv, span_s }) {
      const t = trace_uv.map((_, index) => span_s * (index / trace_uv.length - 1));
      plot(root, [line("Loop", t, trace_uv, "blue", { width: 1 })], { title: "Time (s)" }, { title: "Voltage (µV)" });
    },
  },
  {
    id: "spectrum", title: "Raw spectrum", order: 71, topic: "scope",
    draw(root, { frequency_hz, density_nv_per_rthz }) {
      const trace = line("Loop", frequency_hz, density_nv_per_rthz, "blue", { width: 1 });
      plot(root, [trace], { title: "Frequency (Hz)" }, { title: "Density (nV/√Hz)", type: "log", dtick: "D2", minorloglabels: "complete" });
    },
  },
  {
    id: "instruments", title: "Instruments", order: 90, topic: "status", wide: true,
    draw(root, { instruments }) {
      const row = ({ role, identity, ok, detail }) => el("div", { className: ok ? "" : "bad" },
        el("strong", {}, `${ok ? "✓" : "✗"} ${sentence(role)}`), el("div", {}, detail), el("small", {}, identity));
      fill(root, instruments, () => instruments.map(row));
    },
  },
];
