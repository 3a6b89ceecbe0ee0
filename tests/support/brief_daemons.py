"""Loaded only by the process from which the tests' daemons are forked."""

from tests.support.brief_sampling import briefly

briefly().start()
