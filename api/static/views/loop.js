// #loop plans a transmitter loop with this rig's limits and capacitors, or advises one.
import { describedForm } from "../form.js";
import { findingItems } from "../glance.js";
import { api, attempt, card, cells, el, figures, sentence, table } from "../kit.js";
import { changeDraftSite, draftSite } from "./setup.js";

// Each group of fields: the schema that describes them, and their keys.
const GROUPS = {
  loop: ["SiteSettings", "loop", "turns"],
  advice: ["LoopPlanRequest", "depth_m", "cable_m", "shape"],
  cable: ["LoopPlanRequest", "wire_mm2", "spacing_mm", "larmor_hz", "pulse_length_s", "noise_nv"],
  ground: ["SiteSettings", "inclination_deg", "resistivity_ohm_m", "thickness_m"],
  limits: ["LoopPlanRequest", "max_current_a", "max_loop_v", "max_capacitor_v", "max_drive_v", "bank_uf"],
};
const LIMITS = { max_current_a: "Current", max_loop_v: "Loop's voltage", max_capacitor_v: "Capacitors' voltage", max_drive_v: "Amplifier" };
let kept = { wire_mm2: 6 };  // while the page is open

const digits = (value, count = 3) => `${Number(value.toPrecision(count))}`;
const microfarads = (farads) => digits(1e6 * farads, 4);

function tiles({ bank, largest, ...plan }) {
  const tuning = bank ? [["From the bank", `${bank.capacitors_f.map(microfarads).join(" + ")} µF`], ["Resonant at", `${bank.resonance_hz.toFixed(0)} Hz`]] : [];
  const pulse = largest ? [
    ["Largest moment", `${digits(largest.moment_as)} A s`], ["Current", `${digits(largest.current_a)} A`],
    ["Across the loop", `${digits(largest.loop_v)} V`], ["Across the capacitors", `${digits(largest.capacitor_v)} V`],
    ["Depth", `${largest.depth_m.toFixed(0)} m`],
  ] : [["Across the capacitors", `${digits(plan.capacitor_v_per_a)} V per A`]];
  return figures([
    ["Inductance", `${digits(1e3 * plan.inductance_h)} mH`], ["Resistance", `${digits(plan.resistance_ohm)} Ω`],
    ["Q", plan.quality_factor.toFixed(1)], ["Tuning capacitance", `${microfarads(plan.capacitance_f)} µF`], ...tuning, ...pulse,
  ]);
}

const candidateRow = ({ loop, turns, cable_m, capacitance_f, largest }) => el("tr", {}, ...cells(
  loop, `${turns}`, cable_m.toFixed(0), microfarads(capacitance_f), digits(largest.moment_as), LIMITS[largest.limited_by], largest.depth_m.toFixed(0)));

function shown(plan, ground) {
  const use = () => changeDraftSite({ ...ground, loop: plan.loop, turns: plan.turns });
  const headings = ["Loop", "Turns", "Cable (m)", "Capacitance (µF)", "Moment (A s)", "Limit", "Depth (m)"];
  return [
    el("h2", {}, "The plan"), el("p", {}, plan.summary), tiles(plan), el("ul", { className: "warnings" }, ...findingItems(plan.findings)),
    ...(plan.candidates.length ? [el("h3", {}, "The best of each size"), table(headings, plan.candidates.map(candidateRow))] : []),
    el("h3", {}, "Assumed"), el("ul", { className: "faint" }, ...plan.assumptions.map((text) => el("li", {}, text))),
    el("a", { id: "use-loop", className: "button primary", href: "#new", onclick: use }, "Use this loop"),
  ];
}

export default async function planLoop({ top, signal }) {
  const forms = {};
  for (const [group, [schema, ...keys]] of Object.entries(GROUPS)) {
    const pick = (schemas) => ({ properties: Object.fromEntries(keys.map((key) => [key, schemas[schema].properties[key]])) });
    forms[group] = await describedForm(pick, schema === "SiteSettings" ? draftSite() : kept);
  }
  const outcome = el("section", { id: "loop-plan", className: "wide", role: "status", hidden: true });

  async function plan() {
    try {
      kept = { ...forms.advice.read(), ...forms.cable.read(), ...forms.limits.read() };
      const ground = forms.ground.read();
      const site = { ...draftSite(), receiver: null, references: null, ...ground, ...forms.loop.read() };
      outcome.replaceChildren(...shown(await api("/plan/loop", "POST", { ...kept, site }, signal), ground));
    } catch (error) {
      outcome.replaceChildren(el("p", { className: "bad" }, sentence(error.message)));
    }
    outcome.hidden = false;
    outcome.scrollIntoView();
  }

  const hint = (text) => el("p", { className: "faint" }, text);
  top.append(
    card("Plan a loop", { className: "wide" },
      hint("Give a loop. Or leave it empty, and give a depth and the cable at hand to be advised one."), forms.loop.node, forms.advice.node),
    card("Cable, pulse and ground", { className: "wide" },
      hint("An empty Larmor frequency is the magnetometer's."), forms.cable.node, forms.ground.node),
    el("section", { className: "wide" }, el("details", {}, el("summary", {}, "Limits and capacitors (the rig's unless given)"), forms.limits.node)),
    el("section", { className: "wide row" }, el("button", { id: "plan-loop", className: "primary", onclick: attempt(plan) }, "Plan")),
    outcome,
  );
  top.oninput = () => { outcome.hidden = true; };  // it no longer answers what the form says
}
