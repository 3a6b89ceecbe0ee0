"""Drives a Spinwell daemon from Python. These names are Spinwell's only public Python API; see docs/scripting.md."""

from api.client.client import Client
from api.client.run import Run
from api.client.shapes import Alarm, ClientError, Incomplete, Refused, RunStatus, Status, Unreachable

__all__ = ["Alarm", "Client", "ClientError", "Incomplete", "Refused", "Run", "RunStatus", "Status", "Unreachable"]
