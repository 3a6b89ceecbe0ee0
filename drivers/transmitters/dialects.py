"""Where the generators' command sets differ. `{n}` is the channel."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Dialect:
    makers: tuple[str, ...]  # as `*IDN?` spells them, in lower case
    load: str
    burst_state: str
    trigger_source: str
    host_trigger: str  # the source that waits for `fire`
    fire: str
    extras: tuple[tuple[str, str], ...]  # settings that only this make has
    max_cycles: int
    halt: str  # ends a train, which otherwise runs on behind an output that is off
    waveform_points: int  # that a train may be drawn with; with none, the internal trigger repeats the burst


DIALECTS = {
    "keysight": Dialect(
        makers=("keysight", "agilent"),
        load="OUTP{n}:LOAD",
        burst_state="SOUR{n}:BURS:STAT",
        trigger_source="TRIG{n}:SOUR",
        host_trigger="BUS",
        fire="*TRG",
        extras=(("TRIG{n}:COUN", "1"), ("TRIG{n}:DEL", "0")),
        max_cycles=100_000_000,
        halt="ABOR",
        waveform_points=65_536,
    ),
    "rigol": Dialect(
        makers=("rigol",),
        load=":OUTP{n}:IMP",
        burst_state=":SOUR{n}:BURS",
        trigger_source=":SOUR{n}:BURS:TRIG:SOUR",
        host_trigger="MAN",
        fire=":SOUR{n}:BURS:TRIG",
        extras=((":SOUR{n}:BURS:IDLE", "CENTER"),),
        max_cycles=500_000,
        halt=":SOUR{n}:BURS:TRIG:SOUR MAN",
        waveform_points=0,
    ),
}
