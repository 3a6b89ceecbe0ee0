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
    settle_s: float = 0.0  # the silence that a setting needs in order to reach the output
    relay_s: float = 0.0  # that the output's relay takes to close
    leftovers: tuple[str, ...] = ()  # commands that undo what the last user may have set; a model may lack any
    other_models: str = ""  # a pattern for the maker's models that speak another dialect
    delay: str = ""  # from the trigger to the burst
    gate_extras: tuple[tuple[str, str], ...] = ()  # of a channel that drives a transmit/receive switch
    # Where no command triggers both channels, the gate's trigger output is cabled to the other's input, set so.
    chained: tuple[tuple[str, str], ...] = ()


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
        relay_s=0.005,
        delay="TRIG{n}:DEL",
        leftovers=(
            "SOUR1:TRAC OFF",
            "SOUR1:FREQ:COUP:STAT OFF",
            "SOUR1:VOLT:COUP:STAT OFF",
            "SOUR1:RATE:COUP:STAT OFF",
            "SOUR{n}:COMB:FEED NONE",
            "SOUR{n}:SUM:STAT OFF",
            "OUTP{n}:MODE NORM",
            "INIT{n}:CONT ON",
        ),
    ),
    "rigol": Dialect(
        makers=("rigol",),
        load=":OUTP{n}:IMP",
        burst_state=":SOUR{n}:BURS",
        trigger_source=":SOUR{n}:BURS:TRIG:SOUR",
        host_trigger="MAN",
        fire=":SOUR{n}:BURS:TRIG",
        extras=((":SOUR{n}:BURS:IDLE", "CENTER"), (":SOUR{n}:BURS:TDEL", "0")),
        max_cycles=500_000,
        halt=":SOUR{n}:BURS:TRIG:SOUR MAN",
        waveform_points=0,
        settle_s=0.1,  # a DG1062Z lost settings after 30 ms, and kept them after 50 ms
        relay_s=0.1,
        leftovers=(":SOUR1:TRACK OFF", ":COUP OFF", ":SOUR{n}:HARM OFF", ":SOUR{n}:SUM OFF", ":OUTP{n}:MODE NORM"),
        delay=":SOUR{n}:BURS:TDEL",
        gate_extras=((":SOUR{n}:BURS:IDLE", "BOTTOM"), (":SOUR{n}:BURS:TRIG:TRIGO", "POS")),
        chained=((":SOUR{n}:BURS:TRIG:SOUR", "EXT"), (":SOUR{n}:BURS:TRIG:SLOP", "POS")),
        other_models=r"(?i)DG\d+ ?Pro|DG6\d{3}",
    ),
}
