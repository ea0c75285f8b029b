"""Saves the dataclasses that pass between stages, each as one file of compressed arrays."""

import dataclasses
import json
import types
import zipfile
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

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
    """The first bytes of all items come first, and so on, since like bytes of numbers repeat."""
    planes = np.ravel(array).view(np.uint8).reshape(array.size, array.itemsize).T
    return np.frombuffer(pa.Codec("zstd", 1).compress(np.ravel(planes).data), np.uint8)


def _expanded(compressed: NDArray[np.uint8], kind: str, shape: list[int]) -> NDArray[Any]:
    array = np.empty(shape, kind)
    planes = np.frombuffer(pa.Codec("zstd").decompress(compressed.data, array.nbytes), np.uint8)
    items = array.reshape(-1).view(np.uint8).reshape(array.size, array.itemsize)
    for place, plane in enumerate(planes.reshape(array.itemsize, array.size)):
        items[:, place] = plane
    return array
