"""Saves the dataclasses that pass between stages, each as one file of compressed arrays."""

import dataclasses
import json
import math
import types
import zipfile
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from tallycast.core.kernels import kernel

T = TypeVar("T")


def pack(value: object, path: Path) -> None:
    """Write a dataclass of arrays, plain values, dicts and dataclasses. Equal values give equal bytes."""
    arrays: dict[str, Any] = {}
    outline = np.frombuffer(json.dumps(_outline(value, arrays)).encode(), np.uint8)
    with path.open("wb") as file:
        np.savez(file, **arrays, outline=outline)


def unpack(kind: type[T], path: Path) -> T:
    with zipfile.ZipFile(path) as archive:
        outline = json.loads(_member(archive, "outline").tobytes())
        value: T = _build(kind, outline, archive)
        return value


def _member(archive: zipfile.ZipFile, name: str) -> NDArray[np.uint8]:
    """The bytes after the header. `np.load` parses it with `ast`, not thread-safe in Python 3.11."""
    stored = archive.read(f"{name}.npy")
    return np.frombuffer(stored, np.uint8, offset=10 + int.from_bytes(stored[8:10], "little"))


def _outline(part: object, arrays: dict[str, Any]) -> object:
    """`part` as plain data, in which each array is its type, its shape and a name that `arrays` gains."""
    if isinstance(part, np.ndarray):
        arrays[name := f"array{len(arrays)}"] = _compressed(part)
        return [name, part.dtype.str, part.shape]
    if dataclasses.is_dataclass(part):
        return {field.name: _outline(getattr(part, field.name), arrays) for field in dataclasses.fields(part)}
    if isinstance(part, dict):
        return {key: _outline(item, arrays) for key, item in part.items()}
    return part.item() if isinstance(part, np.generic) else part


def _build(hint: Any, part: Any, archive: zipfile.ZipFile) -> Any:
    if part is None:
        return None
    if get_origin(hint) is types.UnionType:
        hint = get_args(hint)[0]
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        hints = get_type_hints(hint)
        return hint(**{name: _build(hints[name], item, archive) for name, item in part.items()})
    if get_origin(hint) is dict:
        return {key: _build(get_args(hint)[1], item, archive) for key, item in part.items()}
    return _expanded(_member(archive, part[0]), *part[1:]) if np.ndarray in (hint, get_origin(hint)) else part


def _compressed(array: NDArray[Any]) -> NDArray[np.uint8]:
    """The first bytes of all 8-byte words come first, and so on, since like bytes of numbers repeat."""
    words = np.zeros(-(-array.nbytes // 8), np.uint64)
    words.view(np.uint8)[: array.nbytes] = np.ravel(array).view(np.uint8)
    planes = np.empty((8, len(words)), np.uint8)
    _to_planes(words, planes)
    return np.frombuffer(pa.Codec("zstd", 1).compress(planes.reshape(-1).data), np.uint8)


def _expanded(compressed: NDArray[np.uint8], kind: str, shape: list[int]) -> NDArray[Any]:
    size = math.prod(shape) * np.dtype(kind).itemsize
    words = np.empty(-(-size // 8), np.uint64)
    planes = np.frombuffer(pa.Codec("zstd").decompress(compressed.data, words.nbytes), np.uint8)
    _from_planes(planes.reshape(8, len(words)), words)
    return words.view(np.uint8)[:size].view(kind).reshape(shape)


@kernel
def _to_planes(words: NDArray[np.uint64], planes: NDArray[np.uint8]) -> None:
    for k in range(8):
        for i in range(len(words)):
            planes[k, i] = words[i] >> np.uint64(8 * k)


@kernel
def _from_planes(planes: NDArray[np.uint8], words: NDArray[np.uint64]) -> None:
    for i in range(len(words)):
        word = np.uint64(0)
        for k in range(8):
            word |= np.uint64(planes[k, i]) << np.uint64(8 * k)
        words[i] = word
