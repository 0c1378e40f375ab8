"""The front end for features that are still arriving."""

import numpy as np
from numpy.typing import ArrayLike

from kaldi_mf.base.arrays import Array, as_float32, as_matrix, sigmoid
from kaldi_mf.base.errors import UsageError, UtteranceError
from kaldi_mf.description.findings import Votes
from kaldi_mf.description.kinds import look_at
from kaldi_mf.features.framing import FramedAudio
from kaldi_mf.features.level import is_sound
from kaldi_mf.masks.utterance import ODDS_PER_DB
from kaldi_mf.network.contract import NetworkOutput
from kaldi_mf.pipeline.chain import WIDEST_RANGE_NATS, Reconstruction
from kaldi_mf.pipeline.choices import Choices, Plan, check_bound

CHECKED_FRAMES = 300  # once so many have arrived, they are held against their description
BLOCK_FRAMES = 4000  # a whole recording goes through in blocks, which bounds the memory


class Stream:
    """One recording, reconstructed as its frames arrive. `FrontEnd.stream` makes one.

    A frame comes out at most 9 frames after it went in, and the output does not depend on how the
    input is cut into chunks. Time and memory do not grow with the recording's length. A stream
    belongs to one thread at a time; the streams of one front end share its weights.

    Example:
        >>> stream = kaldi_mf.FrontEnd().stream()
        >>> len(stream.accept(noisy[:30])), len(stream.accept(noisy[30:40])), len(stream.finish())
        (22, 10, 8)
    """

    def __init__(self, choices: Choices) -> None:
        self._empty = np.zeros((0, choices.usual_columns()), np.float32)
        """What a recording without a frame gives."""
        self._choices = choices
        self._chain: OnlineChain | None = None
        self._columns = 0
        self._opening: Array | None = np.zeros((0, 0))
        """The first frames, until there are enough to check."""
        self._is_finished = False

    def accept(self, frames: ArrayLike) -> Array:
        """Take the next frames, and give those that are now final.

        Args:
            frames: (n, columns) features, for any n from 0 up.

        Returns:
            (m, columns) clean features in the input's scale. m may be 0.

        Raises:
            KaldiMfError: If the frames have another width than the earlier ones, hold NaN or
                infinity, or come after `finish`. The stream is then as it was.

        Example:
            >>> kaldi_mf.FrontEnd().stream().accept(noisy[:20]).shape
            (12, 23)
        """
        self._refuse_if_finished()
        features = as_matrix(frames)
        if not len(features):
            columns = self._columns or features.shape[1] or self._empty.shape[1]
            self._empty = np.zeros((0, columns), features.dtype)
            return self._empty
        if self._columns and features.shape[1] != self._columns:
            raise UtteranceError(
                f"these frames have {features.shape[1]} columns, and the stream's earlier frames "
                f"had {self._columns}. Start another stream for other features"
            )
        chain = self._chain or OnlineChain(self._choices.online_plan(features.shape[1]))
        opening = self._checked_opening(features, chain.plan)
        ready = chain.accept(features)
        self._chain, self._columns, self._opening = chain, features.shape[1], opening
        return ready.lowered()

    def finish(self) -> Array:
        """End the recording.

        Returns:
            (m, columns) the frames that were still held back.

        Raises:
            KaldiMfError: If a recording too short to have been checked yet is plainly not what
                the options describe. A second call gives its last frames all the same.

        Example:
            >>> stream = kaldi_mf.FrontEnd().stream()
            >>> len(stream.accept(noisy[:5])), len(stream.finish())
            (0, 5)
        """
        self._refuse_if_finished()
        if self._chain is not None and self._opening is not None:
            plan = self._chain.plan
            self._check(self._opening, plan, only_warns=plan.description.is_stated)
        self._is_finished = True
        if self._chain is None:
            return self._empty
        return self._chain.finish().lowered()

    def _refuse_if_finished(self) -> None:
        if self._is_finished:
            raise UsageError("This stream is finished. Call stream() again for the next recording")

    def _checked_opening(self, features: Array, plan: Plan) -> Array | None:
        """What `_opening` becomes with these frames."""
        if self._opening is None or not plan.options.check_features:
            return None
        earlier = self._opening.reshape(-1, features.shape[1])
        opening = np.concatenate([earlier, features[: CHECKED_FRAMES - len(earlier)]])
        if len(opening) < CHECKED_FRAMES:
            return opening
        self._check(opening, plan, only_warns=True)  # an opening says little of what follows
        return None

    def _check(self, opening: Array, plan: Plan, only_warns: bool) -> None:
        """A sure finding always refuses the frames, and a guess does unless it `only_warns`."""
        self._opening = opening[:0]  # after a refusal, the next frames are judged by themselves
        if len(opening):
            finding = look_at(opening, None, plan.description, plan.is_assumed)
            Votes().judge(finding, only_warns)
            self._choices.check_band(plan, opening)


class ReadyFrames:
    """Frames that the network has judged. The way out works on each frame by itself."""

    def __init__(
        self, plan: Plan, features: Array, log_power: Array, output: NetworkOutput
    ) -> None:
        self._plan = plan
        self._features = features
        self._log_power = log_power
        self._output = output
        # Digital silence holds no noise, and passes through.
        self._sound = is_sound(log_power - plan.description.log_power_offsets)[:, None]
        self._sound |= not plan.options.bounded  # then it may be a gap

    def lowered(self) -> Array:
        """The clean features."""
        description = self._plan.description
        attenuation = self._plan.attenuation(-self._output.gain)
        peaks = None
        if description.log_scale == "whisper":
            # Its floor hangs from the recording's peak, which is not known yet.
            peaks = self._features[:, description.spectral_columns].max(axis=1, keepdims=True)
        return description.lowered(
            self._features, self._log_power, attenuation * self._sound, peaks
        )

    def reconstruction(self) -> Reconstruction:
        """The clean features with their mask and variances."""
        description, options = self._plan.description, self._plan.options
        log_odds = self._output.log_odds - ODDS_PER_DB * options.threshold_db
        reliable = log_odds > 0 if options.soft_mask is False else sigmoid(log_odds)
        reliable = as_float32(np.where(self._sound, reliable, 1))
        return Reconstruction(
            self.lowered(),
            description.stored_mask(reliable, self._log_power),
            description.stored_variances(self._output.variance * self._sound, self._log_power),
        )


class OnlineChain:
    """The description, the online network, and the frames that wait for its look-ahead."""

    def __init__(self, plan: Plan) -> None:
        check_bound(plan)
        self.plan = plan
        self._state = plan.network().twin(plan.description.layout).start()
        self._features = np.zeros((0, plan.description.columns), np.float32)
        self._log_power = np.zeros((0, plan.description.layout.bins), np.float32)

    def accept(self, features: Array, audio: FramedAudio | None = None) -> ReadyFrames:
        """Take a finite matrix that is not empty. An error leaves the state as it was."""
        log_power = self.plan.description.log_power(features)
        if not np.abs(log_power).max() < WIDEST_RANGE_NATS:
            raise UtteranceError("the values are too large to be logarithms")
        self._features = np.concatenate([self._features, features])
        self._log_power = np.concatenate([self._log_power, log_power])
        heard = self.plan.network().heard_of(audio) if audio else {}
        return self._judged(self._state.accept(log_power, **heard))

    def finish(self) -> ReadyFrames:
        """The frames that still wait."""
        return self._judged(self._state.finish())

    def _judged(self, output: NetworkOutput) -> ReadyFrames:
        ready = len(output.gain)
        judged = ReadyFrames(self.plan, self._features[:ready], self._log_power[:ready], output)
        self._features = self._features[ready:].copy()
        self._log_power = self._log_power[ready:].copy()
        return judged


def reconstruct_online(plan: Plan, features: Array, audio: FramedAudio | None) -> Reconstruction:
    """What a stream gives for a whole utterance, with the mask and the variances."""
    chain = OnlineChain(plan)
    blocks = (slice(t, t + BLOCK_FRAMES) for t in range(0, len(features), BLOCK_FRAMES))
    parts = [chain.accept(features[own], audio and audio[own]).reconstruction() for own in blocks]
    parts.append(chain.finish().reconstruction())
    return Reconstruction(*map(np.concatenate, zip(*parts, strict=True)))
