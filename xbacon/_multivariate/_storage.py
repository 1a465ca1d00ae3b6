"""The model file: an .npz archive, which docs/model-file.md describes."""

import json
import math
import os
import secrets
import tokenize
import zipfile
import zlib
from contextlib import suppress
from typing import BinaryIO, TypeAlias

from xbacon._backend import Host, host
from xbacon._errors import InputError
from xbacon._inputs import MAX_COLUMNS
from xbacon._multivariate._scorer import Scorer
from xbacon._multivariate._shape import Shape

FORMAT = "xbacon.BaconModel"
VERSION = 1
_LONGEST_TEXT = 1 << 22

Path: TypeAlias = str | os.PathLike[str]
Contents: TypeAlias = tuple[Scorer, float, tuple[str, ...] | None]


def write(path: Path, scorer: Scorer, cutoff: float, columns: tuple[str, ...] | None) -> None:
    """Write beside the target and rename, so that a failure leaves any old file as it was."""
    arrays = {
        "format": FORMAT,
        "version": VERSION,
        "center": scorer.shape.center,
        "root": host.ascontiguousarray(scorer.shape.root),
        "dependent": scorer.shape.dependent,
        "cutoff": cutoff,
        "bits": scorer.bits,
        "gap_tail": scorer.tail or 0.0,
        "columns": json.dumps(columns),
    }
    target = os.path.realpath(_checked(path))
    draft = os.path.join(os.path.dirname(target), f".xbacon-{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as file:
            with suppress(FileNotFoundError):
                os.chmod(draft, os.stat(target).st_mode & 0o777)
            host.savez(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        if error.filename != draft:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with suppress(OSError):
            os.remove(draft)


def read(path: Path) -> Contents:
    """Read and check a file."""
    with open(_checked(path), "rb") as file:
        try:
            return _read(file, os.fspath(path))
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(
                f"{os.fspath(path)} is truncated or damaged ({error}). "
                "Copy it again, or save the model again."
            ) from error


# What zipfile and NumPy's header parser raise on altered bytes.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, tokenize.TokenError, SyntaxError, EOFError, OSError),
    *(KeyError, ValueError, TypeError, RuntimeError),
)


def _checked(path: Path) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name or a Path, not {type(path).__name__}.")
    return path


def _read(file: BinaryIO, name: str) -> Contents:
    foreign = InputError(f"{name} is not an xbacon model. Pass a file written by model.save.")
    if not b"PK\x03\x04".startswith(file.read(4)):
        raise foreign
    with zipfile.ZipFile(file) as archive:
        if "format.npy" not in archive.namelist():
            raise foreign
        try:
            label = _array(archive, "format", "U", ())
        except ValueError:
            raise foreign from None
        if label != FORMAT:
            raise foreign
        if (version := int(_array(archive, "version", "i", ()))) > VERSION:
            raise InputError(
                f"{name} was saved by a newer xbacon, in format version {version}. This one "
                f"reads up to version {VERSION}. Upgrade xbacon."
            )
        center = _array(archive, "center", "f", None).astype(float)
        p = len(center)
        root = _array(archive, "root", "f", (p, p)).astype(float)
        dependent = _array(archive, "dependent", "b", (p,)).astype(bool)
        cutoff, tail = (float(_array(archive, key, "f", ())) for key in ("cutoff", "gap_tail"))
        bits = int(_array(archive, "bits", "i", ()))
        columns = json.loads(str(_array(archive, "columns", "U", ())))

    shape = Shape(center, root, dependent)
    named = isinstance(columns, list) and [type(c) for c in columns] == [str] * p
    if not (
        version >= 1
        and all(host.isfinite(a).all() for a in (center, root, shape.whitening))
        and (root.diagonal() > 0).all()
        and not host.tril(root, -1).any()
        and 0 < cutoff < math.inf
        and 0 <= tail < 1
        and bits in (32, 64)
        and (columns is None or named)
    ):
        raise ValueError("its values are not those of a model")
    return Scorer(shape, bits, tail or None), cutoff, tuple(columns) if named else None


def _array(archive: zipfile.ZipFile, key: str, kind: str, shape: tuple[int, ...] | None) -> Host:
    """An array of this kind and shape, or with None a vector. The header is checked first."""
    with archive.open(f"{key}.npy") as member:
        if host.lib.format.read_magic(member) != (1, 0):
            raise ValueError(f"{key} has an unknown header")
        stated, fortran, dtype = host.lib.format.read_array_header_1_0(member)
        vector = len(stated) == 1 and 0 < stated[0] <= MAX_COLUMNS
        fits = vector if shape is None else stated == shape
        if not fits or dtype.kind != kind or dtype.itemsize > _LONGEST_TEXT:
            raise ValueError(f"{key} is stated to be {dtype} of shape {stated}")
        size = math.prod(stated) * dtype.itemsize
        if member.tell() + size != archive.getinfo(f"{key}.npy").file_size:
            raise ValueError(f"{key} is not of its stated size")
        pieces = iter(lambda: member.read(1 << 20), b"")
        return host.frombuffer(b"".join(pieces), dtype).reshape(
            stated, order="F" if fortran else "C"
        )
