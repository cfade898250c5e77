"""The `adjformula` command."""

from adjformula.cli.program import main

__all__ = ["main"]
