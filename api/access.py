"""Who may reach the server."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Access:
    host: str = "127.0.0.1"
