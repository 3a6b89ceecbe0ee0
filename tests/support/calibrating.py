"""An operator who follows the prompts of a calibration on the bench."""

from acq.modes.request import RunRequest
from tests.support.rigs import wait_for


def calibrate(engine, bench, settings, wiring=("calibration_wiring",), undo="as they were"):
    """`wiring` is the bench's faults that stand for what the operator did, until a prompt holds `undo`."""
    run = engine.start(RunRequest(mode="calibrate", settings=settings))
    while (prompt := wait_for(lambda: run.prompt or run.ended.is_set())) is not True:
        bench.faults.stop("outside_tone")
        for name in wiring:
            (bench.faults.stop if undo in prompt else bench.faults.start)(name)
        if "Set the source" in prompt:
            bench.faults.start("outside_tone")
        engine.answer(run.id, {})
    for name in wiring:
        bench.faults.stop(name)
    return run
