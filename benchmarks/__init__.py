"""Campaigns and timings that are too long, or too dependent on the machine, to be tests."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the spinwell command does
os.environ.setdefault("SPINWELL_CACHE", "off")  # or a timing would depend on what ran before it
