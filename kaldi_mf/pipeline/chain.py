"""The one pass of the data: log power, noise, mask, reconstruction, and back to the input's form.

Each function takes a `Plan` and a matrix that is finite and not empty.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.base.errors import UtteranceError
from kaldi_mf.description.silence import is_recorded
from kaldi_mf.masks import estimate_mask
from kaldi_mf.masks.utterance import Utterance
from kaldi_mf.pipeline.choices import Plan, check_bound
from kaldi_mf.pipeline.no_speech import flattened_if_absent
from kaldi_mf.pipeline.pieces import Piece
from kaldi_mf.pipeline.short_clips import share_of_change
from kaldi_mf.reconstruction import METHODS, spectral_subtraction
from kaldi_mf.reconstruction.estimate import Estimate

WIDEST_RANGE_NATS = 1e4


class Reconstruction(NamedTuple):
    """What `FrontEnd.run` gives for one utterance. All three have a row for each frame.

    Attributes:
        features: The clean features, in the input's shape and scale.
        mask: 1 for a reliable cell and 0 for a missing one, in the input's shape. For MFCC it has
            a column for each Mel bin.
        variances: The variance of each value of `features`, or None if the method gives none.

    Example:
        >>> features, mask, variances = kaldi_mf.FrontEnd().run(noisy)
        >>> features.shape == mask.shape == variances.shape
        True
    """

    features: Array
    mask: Array
    variances: Array | None


class Entered(NamedTuple):
    """A matrix as log power."""

    log_power: Array
    """(frames, bins)."""
    sound: Array | slice
    """The frames that are no padding or digital silence."""
    utterance: Utterance | None
    """Those frames, if there are any."""


def reconstruct(plan: Plan, piece: Piece) -> Reconstruction:
    """The whole chain. A mask in the piece takes the place of an estimate."""
    features, mask = piece.features, piece.mask
    check_bound(plan)
    description = plan.description
    given = None if mask is None else description.mask_of_bins(mask)
    log_power, sound, utterance = _enter(plan, piece)

    attenuation = np.zeros_like(log_power)
    variances = np.zeros_like(log_power)
    reliable = np.ones_like(log_power)
    if utterance:
        known = None if given is None else given[sound]
        if known is None and plan.mask_before_method:
            known = estimate_mask(plan.mask_before_method, utterance)
        estimate = _estimate_speech(plan, utterance, known)
        attenuation[sound] = _attenuation(plan, utterance, estimate)
        if estimate.variances is not None:
            variances[sound] = estimate.variances
        if known is None:  # the method took no mask, so this one only shows what it did
            known = estimate_mask(str(METHODS[plan.method].own_mask), utterance)
        reliable[sound] = known

    has_variances = METHODS[plan.method].variances
    return Reconstruction(
        description.lowered(features, log_power, attenuation),
        description.stored_mask(reliable, log_power),
        description.stored_variances(variances, log_power) if has_variances else None,
    )


def compute_mask(plan: Plan, piece: Piece) -> Array:
    """The chain as far as the mask."""
    log_power, sound, utterance = _enter(plan, piece)
    reliable = np.ones_like(log_power)
    if utterance:
        reliable[sound] = estimate_mask(plan.mask, utterance)
    return plan.description.stored_mask(reliable, log_power)


def estimate_noise(plan: Plan, features: Array) -> Array:
    """The chain as far as the noise."""
    log_power, sound, utterance = _enter(plan, Piece(features))
    noise = log_power.copy()
    if utterance:
        noise[sound] = utterance.noise
    return plan.description.from_log_power(noise, features)


def _enter(plan: Plan, piece: Piece) -> Entered:
    """To log power, without the frames that would pass for the noise floor."""
    features, _, audio, framed = piece
    description, options = plan.description, plan.options
    log_power = description.log_power(features)
    if np.ptp(log_power) > WIDEST_RANGE_NATS:
        raise UtteranceError("the values lie too far apart to be logarithms")

    sound: Array | slice = slice(None)
    silence_may_be_a_gap = not options.bounded or options.mask == "floor"
    if not silence_may_be_a_gap:
        heard = is_recorded(log_power, description)
        if not heard.any():
            return Entered(log_power, heard, None)
        if not heard.all():
            sound = heard
            audio = None if audio is None else _samples_of(heard, audio, plan)
            framed = framed and framed[heard]
    utterance = Utterance(log_power[sound], description.layout, options, plan.model, audio, framed)
    return Entered(log_power, sound, utterance)


def _samples_of(frames: Array, audio: Array, plan: Plan) -> Array:
    """The samples of the frames that are marked True."""
    frame_of_sample = np.arange(len(audio)) // plan.description.layout.shift_samples
    return audio[frames[np.minimum(frame_of_sample, len(frames) - 1)]]


def _estimate_speech(plan: Plan, utterance: Utterance, reliable: Array | None) -> Estimate:
    """Run the method, and hold its estimate to the reliable cells."""
    method = METHODS.module(plan.method)
    if reliable is None:
        return method.reconstruct(utterance)

    observed = utterance.noisy
    kept = observed  # what a reliable cell comes back as
    if plan.options.subtract_noise:
        kept = spectral_subtraction.reconstruct(utterance).speech

    if METHODS[plan.method].own_mask:  # it takes no mask, so the mask blends its result
        speech, variances = method.reconstruct(utterance)
        speech = speech + reliable * (kept - speech)
    elif plan.options.subtract_noise:
        subtracted = dataclasses.replace(utterance, noisy=observed + reliable * (kept - observed))
        speech, variances = method.reconstruct(subtracted, reliable)
    else:
        speech, variances = method.reconstruct(utterance, reliable)

    if variances is not None:
        variances = variances * (reliable < 1)
    return Estimate(np.where(reliable == 1, kept, speech), variances)


def _attenuation(plan: Plan, utterance: Utterance, estimate: Estimate) -> Array:
    """How far each cell comes down, in nats."""
    if not np.isfinite(estimate.speech).all():
        raise UtteranceError("the model gave no finite estimate. Is it for these features?")
    speech = estimate.speech
    if plan.flattens_noise_alone:
        speech = flattened_if_absent(speech, utterance)
    excess = utterance.noisy - speech
    if plan.spares_short_clips:
        excess *= share_of_change(np.float32(len(excess)), utterance.layout)
    return plan.attenuation(excess)
