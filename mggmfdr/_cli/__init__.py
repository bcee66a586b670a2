"""The command line."""

from mggmfdr._cli.commands import main

__all__ = ["main"]
