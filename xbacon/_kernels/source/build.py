"""Compiles the CPU's kernels while xbacon is built. Without a compiler, it is built without them.

As a program, it compiles them in place, with any arguments as further flags.
"""

import os
import shlex
import subprocess
import sys
import sysconfig
import zlib
from pathlib import Path
from typing import Any

SOURCE = Path(__file__).resolve().parent
TARGET = SOURCE.parent / "_compiled.abi3.so"
TROUBLE = SOURCE.parent / "not_compiled.txt"
"""Why there is no module, for the report of `python -m xbacon`."""


def compile_kernels(*flags: str) -> bool:
    """Build the module beside the package's own, so that a clone runs with it too."""
    texts = (path.read_bytes() for path in sorted(SOURCE.glob("*.[ch]")))
    draft = TARGET.with_name(f".{os.getpid()}.so")
    command = [
        *shlex.split(os.environ.get("CC") or "cc"),
        *("-O2", "-ftree-vectorize", "-fno-math-errno", "-ffp-contract=fast", "-shared", "-fPIC"),
        *(("-undefined", "dynamic_lookup") if sys.platform == "darwin" else ()),
        f"-DCHECKSUM={zlib.crc32(b''.join(texts)) >> 1}",
        f"-I{sysconfig.get_path('include')}",
        *(*flags, str(SOURCE / "cpu.c"), "-o", str(draft), "-lm"),
    ]
    try:
        subprocess.run(command, check=True)
    except OSError:
        trouble = f"the installation found no C compiler ({command[0]})"
    except subprocess.CalledProcessError:
        headers = Path(sysconfig.get_path("include"), "Python.h").exists()
        trouble = (
            f"{command[0]} failed to compile them" if headers else "Python's headers are absent"
        )
    else:
        draft.replace(TARGET)
        TROUBLE.unlink(missing_ok=True)
        return True
    print(f"xbacon is built without its compiled kernels: {trouble}", file=sys.stderr)
    TROUBLE.write_text(trouble, encoding="utf-8")
    return False


if __name__ == "__main__":
    sys.exit(not compile_kernels(*sys.argv[1:]))

from hatchling.builders.hooks.plugin.interface import BuildHookInterface  # noqa: E402


class CompileKernels(BuildHookInterface):  # type: ignore[misc]
    """The hook that pyproject.toml names."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if os.name != "posix":
            return
        built = compile_kernels()
        build_data["artifacts"].append(f"xbacon/_kernels/{(TARGET if built else TROUBLE).name}")
        if built:  # the module uses only the stable ABI of Python 3.11
            platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data.update(pure_python=False, tag=f"cp311-abi3-{platform}")
