"""What a rig brings to the plan of a loop."""

from acq.rig import Rig
from dsp.earth.sensitivity import HZ_PER_NT
from spinwell.errors import InputError
from spinwell.jsonable import Document, Row


def within_rig(asked: Row, rig: Rig) -> Document:
    """The keywords of `spinwell.plan_loop`, with the rig's limits and capacitors wherever none are asked for.

    `amps_per_volt` is no limit here: it holds only for the loop on which it was measured.
    """
    own: Document = {"max_capacitor_v": rig.capacitors.max_voltage_v, "bank_uf": list(rig.capacitors.bank_uf) or None}
    if transmitter := rig.transmitter:
        own |= {"max_current_a": transmitter.max_current_a, "max_loop_v": transmitter.max_loop_v}
        if (pulse_s := asked["pulse_length_s"]) > transmitter.max_pulse_s:
            raise InputError(
                f"a pulse of {pulse_s:g} s is over the rig's max_pulse_s, {transmitter.max_pulse_s:g} s; shorten it"
            )
        larmor_hz, (low_hz, high_hz) = asked["larmor_hz"] or HZ_PER_NT * asked.get("field_nt", 0), transmitter.band_hz
        if larmor_hz and not low_hz <= larmor_hz <= high_hz:
            raise InputError(f"{larmor_hz:g} Hz is outside the rig's band_hz, {low_hz:g} to {high_hz:g}; check both")
    return own | {key: value for key, value in asked.items() if value is not None}
