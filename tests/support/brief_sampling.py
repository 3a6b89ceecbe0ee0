"""A finished profile at the cost of a provisional one, for tests of who makes it and where it goes.

Importing this module changes nothing. `tests.support.brief_daemons` applies it to a daemon's processes.
"""

import dataclasses
from unittest import mock

from spinwell.analyses.profile import layered


def briefly():
    return mock.patch.object(layered, "THOROUGH", dataclasses.replace(layered.QUICK))
