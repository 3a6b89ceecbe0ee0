"""A transmit/receive switch, wired to the generator's second channel or to its sync output."""

from typing import Literal

from hardware_sim.emulators.generator_state import GeneratorState
from hardware_sim.site.loop import Gating

Wiring = Literal["channel", "sync"]
_SWITCHES_AT_V = 2.0


def second_channel_gating(state: GeneratorState, triggered_s: float) -> Gating | None:
    """What a trigger makes of a channel with these settings. None if the switch does not follow it."""
    values = state.values
    if (values["output"], values["burst"], values["shape"], values["polarity"]) != ("1", "1", "PULS", "NORM"):
        return None
    centre_v, swing_v = state.number("offset_v") / state.divider(), state.open_circuit_peak_v
    if not centre_v - swing_v < _SWITCHES_AT_V < centre_v + swing_v or values.get("idle", "BOTTOM") != "BOTTOM":
        return None
    start_s = triggered_s + state.number("trigger_delay_s")
    return Gating(start_s, state.number("pulse_width_s"), state.number("pulse_period_s"), state.number("cycles"))


def sync_gating(state: GeneratorState, triggered_s: float) -> Gating | None:
    """Sync is high for as long as a triggered burst lasts, the silent points of a waveform included."""
    values = state.values
    names = ("sync", "sync_source", "sync_mode", "sync_polarity")
    if tuple(values.get(name) for name in names) != ("1", "CH1", "NORM", "NORM"):
        return None
    cycle_s = 1 / state.number("frequency_hz")
    if values["shape"] == "ARB":
        cycle_s = len(state.waveforms[str(values["waveform"])]) / state.number("points_per_s")
    burst_s = state.number("cycles") * cycle_s
    return Gating(triggered_s + state.number("trigger_delay_s"), burst_s, burst_s, 1)
