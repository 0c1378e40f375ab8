"""A part of a model: a dataclass of plain arrays whose shapes are declared and checked."""

import dataclasses
from typing import Any, ClassVar

import numpy as np

from kaldi_mf.errors import KaldiMfError


def array(shape: str, *, positive: bool = False) -> Any:
    """Declare an array. Its axes are named like "K D 3*W", where D is the number of bins."""
    return dataclasses.field(metadata={"shape": shape.split(), "positive": positive})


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
            sound = values.ndim == len(axes) and values.size > 0 and np.isfinite(values).all()
            for axis, size in zip(axes, values.shape, strict=False):
                times, _, name = axis.rpartition("*")
                factor = int(times or 1)
                sound = sound and size == factor * sizes.setdefault(name, size // factor)
            if not sound or (field.metadata["positive"] and values.min() <= 0):
                raise KaldiMfError(f"{self.NAME}/{field.name} has a wrong shape or wrong values")

    def __reduce__(self) -> tuple[Any, ...]:
        # Leaves out the tables that kernels derive from the arrays.
        return type(self), tuple(self.arrays().values())
