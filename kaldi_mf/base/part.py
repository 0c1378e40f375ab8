"""A part of a model: a dataclass of plain arrays whose shapes are declared and checked."""

import dataclasses
import functools
from typing import Any, ClassVar

from kaldi_mf.base.errors import KaldiMfError

LARGEST_MODEL_VALUE = 1e6


def array(shape: str, *, positive: bool = False) -> Any:
    """Declare an array by its axes, such as "K D 3*W ^D 6".

    D is the number of bins. Any other letter is a size that must agree among the part's arrays.
    `^D` is the lower triangle of a D by D matrix.
    """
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
        """The arrays by name."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def check(self, bins: int) -> None:
        """Kernels index without bounds checks, so nothing of the wrong shape may reach them."""
        sizes = {"D": bins}
        for field in dataclasses.fields(self):
            values = getattr(self, field.name)
            axes = field.metadata["shape"]
            least = 0 if field.metadata["positive"] else -LARGEST_MODEL_VALUE
            is_valid = (
                values.ndim == len(axes)
                and values.size > 0
                and least < values.min() <= values.max() < LARGEST_MODEL_VALUE
                and all(map(functools.partial(_fits, sizes), axes, values.shape))
            )
            if not is_valid:
                raise KaldiMfError(f"{self.NAME}/{field.name} has a wrong shape or wrong values")

    def __reduce__(self) -> tuple[Any, ...]:
        # Leaves out the tables that kernels derive from the arrays.
        return type(self), tuple(self.arrays().values())
