"""What the benchmarks share: results that survive an interruption, and Markdown tables."""

import json
import sys
import threading
from pathlib import Path

from lasserre_opf._files import write_text

OUT = Path("out/bench")


class Saved:
    """Results by name, kept in one file. Delete it to measure again."""

    def __init__(self, path):
        self.path, self._lock = path, threading.Lock()
        self.results = json.loads(path.read_text()) if path.exists() else {}

    def get(self, name, work):
        if name not in self.results:
            result = work()
            with self._lock:
                self.results[name] = result
                self.path.parent.mkdir(parents=True, exist_ok=True)
                write_text(self.path, json.dumps(self.results, indent=1))
            print(name, self.results[name], file=sys.stderr, flush=True)
        return self.results[name]


def table(header, rows):
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows]) + "\n"
