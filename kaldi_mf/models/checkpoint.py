"""The file from which training of the network goes on."""

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from kaldi_mf.base.arrays import Array
from kaldi_mf.base.errors import KaldiMfError
from kaldi_mf.models import container
from kaldi_mf.tables.limits import MAX_MODEL_BYTES
from kaldi_mf.tables.streams import Files, describe, write_file

logger = logging.getLogger(__name__)


@dataclass
class Checkpoint:
    """All that a run needs to go on. Batches are seeded by their number."""

    step: int
    seconds: float
    arrays: dict[str, Array]


def write(path: str, settings: Mapping[str, Any], state: Checkpoint) -> None:
    header = {
        "kind": "checkpoint",
        "settings": settings,
        "step": state.step,
        "seconds": state.seconds,
    }
    write_file(path, container.pack(header, state.arrays))


def read(path: str, settings: Mapping[str, Any]) -> Checkpoint | None:
    """The checkpoint, if there is one. It must come from a run with these settings."""
    if not os.path.exists(path):
        return None
    try:
        header, arrays = container.unpack(Files().read_whole(path, MAX_MODEL_BYTES))
        if header.get("kind") != "checkpoint":
            raise KaldiMfError("it is no checkpoint")
        if changed := [
            name for name, was in header["settings"].items() if settings.get(name) != was
        ]:
            raise KaldiMfError(f"its run had other settings ({', '.join(changed)})")
    except KaldiMfError as error:
        raise KaldiMfError(
            f"Cannot resume from {describe(path)}: {error}. Remove it to start anew"
        ) from None
    logger.info("Resuming from step %d", header["step"])
    return Checkpoint(header["step"], header["seconds"], arrays)
