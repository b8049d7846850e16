"""The finished cases, saved one by one, so that a sweep can resume however it was stopped."""

import json
import os
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from duio.output import MARK, check_writable, write_file, writing
from duio.workflows.sweep.cases import Outcome


class Journal:
    """Outcomes by the key of their job. With no path, it keeps them in memory only."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self.outcomes: dict[str, Outcome] = {}
        if path is None:
            return
        check_writable(path)
        for line in path.read_bytes().splitlines() if path.exists() else ():
            # The heading is no entry, nor is a line that a kill cut short.
            with suppress(ValueError, TypeError, KeyError):
                entry = json.loads(line)
                self.outcomes[entry["key"]] = Outcome(**entry["outcome"])

    def add(self, key: str, outcome: Outcome) -> None:
        """Note an outcome. One that a run did not decide is not saved, and is tried again."""
        self.outcomes[key] = outcome
        if self._path is None or outcome.status in ("error", "invalid"):
            return
        with writing(self._path):
            if not (self._path.exists() and self._path.stat().st_size):
                write_file(self._path, json.dumps({"about": f"{MARK}: the cases of a sweep"}))
            with self._path.open("a", encoding="utf-8") as file:
                file.write("\n" + json.dumps({"key": key, "outcome": asdict(outcome)}))
                file.flush()
                os.fsync(file.fileno())
