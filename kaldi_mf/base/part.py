"""A part of a model: a dataclass of plain arrays whose shapes are declared and checked."""

import dataclasses
import functools
from typing import Any, ClassVar

from kaldi_mf.base.errors import KaldiMfError

LARGEST = 1e6


def array(shape: str, *, positive: bool = False) -> Any:
    """Declare an array. Its axes are like "K D 3*W ^D 6": D is the bins, and ^ a triangle."""
    return dataclasses.field(metadata={"shape": shape.split(), "positive": positive})


def _fits(sizes: dict[str, int], axis: str, size: int) -> bool:
    if axis.isdigit():
        return size == int(axis)
    if axis.startswith("^"):
        return size == sizes[axis[1:]] * (sizes[axis[1:]] + 1) // 2
    times, _, name = axis.rpartition("*")
    return size == int(times or 1) * sizes.setdefault(name, size // int(times or 1))


@dataclasses.dataclass(frozen=True, eq=False)
class Part:
    """Subclasses list their arrays, and the name under which the model file keeps them."""

    NAME: ClassVar[str]
    STORED_AS: ClassVar[str] = "<f4"

    def arrays(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def check(self, bins: int) -> None:
        """Kernels index without bounds checks, so nothing of the wrong shape may reach them."""
        sizes = {"D": bins}
        for field in dataclasses.fields(self):
            values, axes = getattr(self, field.name), field.metadata["shape"]
            sound = values.ndim == len(axes) and values.size > 0
            sound = sound and -LARGEST < values.min() <= values.max() < LARGEST
            sound = sound and all(map(functools.partial(_fits, sizes), axes, values.shape))
            if not sound or (field.metadata["positive"] and values.min() <= 0):
                raise KaldiMfError(f"{self.NAME}/{field.name} has a wrong shape or wrong values")

    def __reduce__(self) -> tuple[Any, ...]:
        # Leaves out the tables that kernels derive from the arrays.
        return type(self), tuple(self.arrays().values())
