"""Figures. Matplotlib is imported only when one is drawn."""

from typing import Any

LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # $ in a label is a dollar sign
