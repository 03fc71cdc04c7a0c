"""The `mpqp` command: its verbs, its lookup tables, and the shell that it shares with `crp`."""

from mpqp.cli.verbs import main

__all__ = ["main"]
