"""Adapt the front end through one of the recipe's recognisers, on clean Common Voice.

Other options go to kaldi-mf adapt. Measure the result with run.sh "audio --model=<model>".
"""

import argparse
import subprocess
import sys
from pathlib import Path

from egs.common.sources import fetch
from egs.far_field.local import recognisers, sets
from egs.far_field.local.run import RECIPE


def main() -> None:
    """Prepare the speech, and run kaldi-mf adapt on it."""
    parser = argparse.ArgumentParser("adapt.sh", description=__doc__, allow_abbrev=False)
    parser.add_argument("recogniser", help="chain or hf:<name>")
    parser.add_argument("model", help="the file to write")
    parser.add_argument("--dir", type=Path, default=RECIPE / "exp", help="keeps the audio")
    options, others = parser.parse_known_args()
    is_chain = options.recogniser == recognisers.CHAIN
    recogniser = fetch("vosk-model") if is_chain else options.recogniser
    speech = sets.for_adaptation(options.dir / "data")
    command = [sys.executable, "-m", "kaldi_mf", "adapt", f"--recogniser={recogniser}", *others]
    raise SystemExit(subprocess.call([*command, speech, options.model]))


if __name__ == "__main__":
    main()
