"""Processes that follow a run over the bus. Each module here with a `serve` function becomes one."""
