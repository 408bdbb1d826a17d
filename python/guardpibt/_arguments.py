"""From what users pass to what the engine takes: arrays of one type and order, and keywords as JSON."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _engine

Path: TypeAlias = str | os.PathLike[str]
Points: TypeAlias = NDArray[np.int32]
Option: TypeAlias = bool | int | float | str | os.PathLike[str] | Sequence[str | float] | None
Agents: TypeAlias = slice | ArrayLike


def as_array(value: ArrayLike, name: str) -> NDArray[Any]:
    try:
        return np.asarray(value)
    except ValueError as cause:
        raise ValueError(f"{name} is no array: {cause}") from None


def obstacles(value: ArrayLike, name: str) -> NDArray[np.bool_]:
    """Where a map of booleans, integers or floats is blocked. Its values are judged as those of a `.npy` file."""
    array = as_array(value, name)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold floats, integers or booleans, not {array.dtype}")
    blocked: NDArray[np.bool_] = array != 0
    if array.dtype.kind != "b":
        _engine.check_map_values(np.unique(array[blocked]).astype(float).tolist())
    return blocked


def integers(value: ArrayLike, name: str) -> NDArray[Any]:
    """The value as an array of any integer or boolean type."""
    array = as_array(value, name)
    if array.size == 0:
        return array.astype(np.int32)
    if array.dtype.kind not in "biu":
        raise ValueError(f"{name} must hold integers or booleans, not {array.dtype}")
    return array


def points(value: ArrayLike, name: str, shape: tuple[int | str, ...]) -> Points:
    """The value as aligned 32-bit indices in C order. A word in `shape` stands for any length."""
    array = integers(value, name)
    if array.shape == (0,) and len(shape) == 2:
        array = array.reshape(0, int(shape[1]))
    sides = zip(array.shape, shape, strict=False)
    if array.ndim != len(shape) or any(isinstance(wanted, int) and side != wanted for side, wanted in sides):
        raise ValueError(f"{name} must have the shape ({', '.join(map(str, shape))}), not {array.shape}")
    if array.size > 0 and not np.can_cast(array.dtype, np.int32):
        for extreme in int(array.min()), int(array.max()):
            if abs(extreme) >= 2**31:
                raise ValueError(f"{name} holds {extreme}, which is outside the map")
    return np.require(array, np.int32, ["C_CONTIGUOUS", "ALIGNED"])


def floats(value: ArrayLike, name: str, *shapes: tuple[int | None, ...]) -> NDArray[np.float64]:
    """The value as floats in C order, in one of some shapes. None stands for any length."""
    array = as_array(value, name)
    if array.dtype.kind not in "iuf":
        raise ValueError(f"{name} must hold numbers, not {array.dtype}")
    for shape in shapes:
        if array.ndim == len(shape) and all(
            wanted in (None, side) for side, wanted in zip(array.shape, shape, strict=True)
        ):
            return np.require(array, np.float64, ["C_CONTIGUOUS", "ALIGNED"])
    wanted_shapes = " or ".join(str(shape).replace("None", "any") for shape in shapes)
    raise ValueError(f"{name} must have the shape {wanted_shapes}, not {array.shape}")


def times(value: ArrayLike, name: str) -> NDArray[np.uint32]:
    """The value as a list of steps."""
    array = integers(value, name)
    if array.ndim != 1 or (array.size > 0 and not 0 <= int(array.min()) <= int(array.max()) < 2**32):
        raise ValueError(f"{name} must be a list of steps from 0 on")
    return np.require(array, np.uint32, ["C_CONTIGUOUS", "ALIGNED"])


def agent_numbers(agents: Agents, count: int) -> NDArray[np.uint32]:
    """The agents that a slice, a mask, a number or some numbers choose. Negative numbers count from the end."""
    if isinstance(agents, slice):
        return np.arange(*agents.indices(count)).astype(np.uint32)
    array = np.atleast_1d(integers(agents, "agents"))
    if array.ndim != 1 or (array.dtype.kind == "b" and len(array) != count):
        raise ValueError(f"agents must be a list of numbers, or a mask of {count} booleans; its shape is {array.shape}")
    if array.dtype.kind == "b":
        return np.flatnonzero(array).astype(np.uint32)
    for extreme in (int(array.min()), int(array.max())) if array.size > 0 else ():
        if not -count <= extreme < count:
            raise ValueError(f"there is no agent {extreme} among {count}")
    return np.asarray(array.astype(np.int64) % count, np.uint32)


def plain(name: str, value: object) -> object:
    """A keyword's value in the types that JSON has."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(name, item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if value is None or isinstance(value, int | float | str):
        return value
    raise ValueError(f"{name} cannot be a {type(value).__name__}")


def keywords(options: Mapping[str, Option]) -> str:
    """The options as JSON, with each shorthand spelled out. None and False leave the default."""
    given: dict[str, object] = {}
    for name, option in options.items():
        value = plain(name, option)
        match name, value:
            case "guidance", bool():
                given[name] = "neural" if value else "off"
            case "traffic", bool():
                given[name] = "on" if value else "off"
            case "strict_diagonals", False:
                given["cut_corners"] = True
            case "format", str(word):
                given[name] = word.lower()
            case "ignore", str(word):
                given[name] = [word]
            case "without", str(words):
                given[name] = words.split(",")
            case "groups", str(counts):
                given[name] = [int(count) if count.isdecimal() else count for count in counts.split("x")]
            case _ if value is not None and value is not False:
                given[name] = value
    return json.dumps(given)
