"""A study's finished replications, one JSON line each, so that it can resume."""

import json
import os
from pathlib import Path
from typing import Any

from mggmfdr._messages.kinds import Refusal

Rows = list[dict[str, Any]]
_FORMAT, _VERSION = "mggmfdr-study", 1


class Checkpoint:
    """Maps each finished task's key to its rows. Without a path it only remembers them."""

    def __init__(
        self, path: str | os.PathLike[str] | None, seed: int, alphas: list[float], *, any_seed: bool
    ) -> None:
        self.seed = seed
        self.rows: dict[str, Rows] = {}
        self._path = None if path is None else Path(path).expanduser()
        if self._path is None:
            return
        if not self._path.exists() or self._path.stat().st_size == 0:
            self._append({"format": _FORMAT, "version": _VERSION, "seed": seed, "alphas": alphas})
            return

        header, *records = map(_parse, self._path.read_bytes().strip().split(b"\n"))
        whole = header.keys() == {"format", "version", "seed", "alphas"}
        if not whole or header["format"] != _FORMAT or header["version"] not in range(_VERSION + 1):
            raise Refusal.FOREIGN_FILE(
                f"{path} is not a checkpoint of this mggmfdr. Give another path."
            )
        if header["alphas"] != alphas or not (any_seed or header["seed"] == seed):
            raise Refusal.BAD_OPTION(
                f"{path} belongs to a study with rng={header['seed']} and "
                f"alphas={header['alphas']}. Use those, or give another path."
            )
        self.seed = header["seed"]
        self.rows = {
            each["key"]: each["rows"] for each in records if each.keys() == {"key", "rows"}
        }

    def add(self, key: str, rows: Rows) -> None:
        """Record a finished task."""
        self.rows[key] = rows
        self._append({"key": key, "rows": rows})

    def _append(self, record: dict[str, Any]) -> None:
        if self._path is not None:
            with self._path.open("a", encoding="utf-8") as file:
                # The line break comes first, to close any line that an interruption cut short.
                file.write("\n" + json.dumps(record))


def _parse(line: bytes) -> dict[str, Any]:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) else {}
