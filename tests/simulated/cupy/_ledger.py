"""What the simulated device was asked to do."""

import atexit
import json
import os
from pathlib import Path


class Ledger:
    def __init__(self):
        self.calls = set()
        """Every name that was called, with its count of positional arguments and its keywords."""
        self.tf32 = os.environ.get("CUPY_TF32") == "1"
        """Whether float32 products round their operands to 10 bits."""
        self.reset()

    def reset(self):
        self.operations = []
        """The name of each kernel, and the shape of its first array."""
        self.synchronisations = self.to_host = self.to_device = self.memory_queries = 0
        self.traffic = 0
        """Bytes that kernels read and wrote."""

    def note(self, name, positional=0, keywords=()):
        self.calls.add((name, positional, tuple(sorted(keywords))))

    def save(self):
        if folder := os.environ.get("SIMULATED_CUPY_CALLS"):
            Path(folder, f"{os.getpid()}.json").write_text(json.dumps(sorted(self.calls)))


ledger = Ledger()
atexit.register(ledger.save)
