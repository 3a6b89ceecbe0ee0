"""What the tests of the digitizers' drivers share."""

import importlib.util
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support.paths import ROOT
from tests.support.rigs import wait_for


class Tone:
    """1 kHz, and a tenth smaller in each further loop."""

    def render(self, grid, receivers):
        return np.outer(1 - 0.1 * np.arange(len(receivers)), 1e-4 * np.sin(2 * np.pi * 1000 * grid.t_s))


def volts_in(blocks):
    return np.hstack([block.volts(range(len(block.counts)), block.first_sample, block.stop_sample) for block in blocks])


def stream(digitizer, samples):
    blocks = []
    wait_for(lambda: blocks.extend(digitizer.read()) or (blocks and blocks[-1].stop_sample >= samples))
    return blocks, volts_in(blocks)


def gaps_in(blocks):
    return [data for block in blocks for kind, data in block.events if kind == "gap"]


def compiled(family, source_name, folder):
    """A C stand-in for one of Pico's libraries. The wrapper wants every function, so those that it lacks refuse."""
    if sys.platform == "win32" or not shutil.which("cc"):
        pytest.skip("no C compiler named cc")
    source = (ROOT / "tests" / "drivers" / source_name).read_text().replace("FAMILY_", family)
    wrapper = Path(importlib.util.find_spec(f"picosdk.{family}").origin).read_text()
    unused = {name for name in re.findall(r"make_symbol\(.\w+.,\s*.(\w+)", wrapper) if f"{name}(" not in source}
    (folder / "lib.c").write_text(source + "".join(f"uint32_t {name}(void) {{ return 0x3C; }}\n" for name in unused))
    subprocess.run(["cc", "-shared", "-fPIC", f"-D{family}", "-o", folder / "lib.so", folder / "lib.c"], check=True)
    return str(folder / "lib.so")
