"""Pulse-rate variability over normal intervals, withheld where it would mislead."""

from dataclasses import dataclass
from math import sqrt

import torch
from torch import Tensor

from rppg_gpu.dsp.filters import TINY, centred, fft_size, masked_mean
from rppg_gpu.signals import Beats
from rppg_gpu.vitals.series import step_from_previous, with_previous

BAND_EDGES_HZ = (0.04, 0.15, 0.4)
"""LF lies between the first two and HF between the last two."""

SHORTEST_MEAN_S = 5.0
SHORTEST_SPREAD_S = 15.0  # a few breaths, which drive the beat-to-beat changes
SHORTEST_SPECTRUM_S = 2 / BAND_EDGES_HZ[0]

LEAST_NORMAL_FOR_MEAN = 0.5
LEAST_NORMAL_FOR_SPREAD = 0.8

TOLERATED_CORRECTION = 0.1
TOLERATED_CORRECTION_MS = 5.0
TOLERATED_NOISE_POWER = 0.2
TOLERATED_JITTER = 0.03  # of an interval: beyond it beats are mistaken, and jitter is understated

_WITHHELD = (
    f"no variability: under {SHORTEST_MEAN_S:g} s of clear beats",
    "no variability: too many beats are unsure",
    f"variability is AVNN only: under {SHORTEST_SPREAD_S:g} s of clear beats",
    "variability is AVNN only: too many beats are unsure",
    "variability is AVNN only: beat times are too noisy",
    "no RMSSD, LF or HF: beat times are too noisy",
    f"no LF or HF: under {SHORTEST_SPECTRUM_S:g} s of clear beats",
    "no LF or HF: the intervals vary too little beside their timing noise",
)
_UNTESTED = "variability was not tested for timing noise, which inflates it"

REASONS = ("", *_WITHHELD, _UNTESTED, *(f"{why}; {_UNTESTED}" for why in _WITHHELD))
"""What a row's message says about its variability: the first reason that applies."""


@dataclass(frozen=True)
class BeatsWithJitter(Beats):
    """Beats from a stage that can tell how noisy their times are.

    Attributes:
        jitter_s: (B,) float32 standard deviation of a beat's error, independent between beats.
    """

    jitter_s: Tensor


@dataclass(frozen=True)
class Variability:
    """(B,) float32 measures, NaN where withheld, and the (B,) int64 index of why in `REASONS`.

    `lf` and `hf` are percentages of the intervals' variance.
    """

    avnn_ms: Tensor
    sdnn_ms: Tensor
    rmssd_ms: Tensor
    lf: Tensor
    hf: Tensor
    lf_hf: Tensor
    reason: Tensor


def variability(beats: Beats) -> Variability:
    """Measure each subject's normal intervals.

    Jitter inflates every measure but AVNN. Where the beats come with theirs, SDNN and RMSSD are
    corrected for it, and a measure is withheld if the jitter explains too much of it.
    """
    interval_ms = 1000 * step_from_previous(beats.time_s)
    exists = interval_ms.isfinite()
    normal = beats.normal & exists
    avnn_ms = masked_mean(interval_ms, normal)[:, 0]
    deviation_ms = centred(interval_ms, normal)
    sdnn_ms = _rms(deviation_ms, normal)
    rmssd_ms = _rms(step_from_previous(interval_ms), with_previous(normal))
    lf, hf = _band_percentages(deviation_ms, normal, avnn_ms / 1000)

    jitter_s = beats.jitter_s if isinstance(beats, BeatsWithJitter) else None
    jitter_ms = torch.zeros_like(avnn_ms) if jitter_s is None else 1000 * jitter_s
    # An interval is a first difference of the errors, and a change of interval a second.
    sdnn_noise_ms, rmssd_noise_ms = sqrt(2) * jitter_ms, sqrt(6) * jitter_ms
    sdnn_low_ms, rmssd_low_ms = _less(sdnn_ms, sdnn_noise_ms), _less(rmssd_ms, rmssd_noise_ms)
    # Whatever finds beats in noise also smooths their true changes. So a spread reads high as it
    # is, and low without its noise: the answer is halfway.
    sdnn_net_ms, rmssd_net_ms = (sdnn_ms + sdnn_low_ms) / 2, (rmssd_ms + rmssd_low_ms) / 2

    count = normal.sum(1)
    clear_s, share = count * avnn_ms / 1000, count / exists.sum(1).clamp_min(1)
    faults = torch.stack(
        [  # in the order of _WITHHELD
            clear_s < SHORTEST_MEAN_S,
            share < LEAST_NORMAL_FOR_MEAN,
            clear_s < SHORTEST_SPREAD_S,
            share < LEAST_NORMAL_FOR_SPREAD,
            _far(sdnn_ms, sdnn_net_ms) | (jitter_ms > TOLERATED_JITTER * avnn_ms),
            # RMSSD lies in the quickest changes, where noise and smoothing are both at their worst.
            _far(rmssd_ms, rmssd_low_ms),
            clear_s < SHORTEST_SPECTRUM_S,
            sdnn_noise_ms.square() + TINY >= TOLERATED_NOISE_POWER * sdnn_ms.square(),
        ]
    )
    no_mean, no_sdnn, no_rmssd, no_spectrum = (faults[:last].any(0) for last in (2, 5, 6, 8))
    reason = (faults.byte().argmax(0) + 1) * no_spectrum
    if jitter_s is None:
        reason = reason + REASONS.index(_UNTESTED) * ~no_sdnn
    return Variability(
        avnn_ms=_withheld(avnn_ms, no_mean),
        sdnn_ms=_withheld(sdnn_net_ms, no_sdnn),
        rmssd_ms=_withheld(rmssd_net_ms, no_rmssd),
        lf=_withheld(lf, no_spectrum),
        hf=_withheld(hf, no_spectrum),
        lf_hf=_withheld(lf / hf, no_spectrum | (hf <= 0)),
        reason=reason,
    )


def _rms(values: Tensor, counted: Tensor) -> Tensor:
    return masked_mean(values.square(), counted)[..., 0].sqrt()


def _withheld(values: Tensor, unsure: Tensor) -> Tensor:
    return values.float().masked_fill(unsure, torch.nan)


def _less(measured_ms: Tensor, noise_ms: Tensor) -> Tensor:
    """Take noise, which adds in quadrature, out of a spread."""
    return (measured_ms.square() - noise_ms.square()).clamp_min(0).sqrt()


def _far(measured_ms: Tensor, corrected_ms: Tensor) -> Tensor:
    """Say where a correction, which is as uncertain as it is large, is more than is tolerated."""
    tolerated_ms = (TOLERATED_CORRECTION * corrected_ms).clamp_min(TOLERATED_CORRECTION_MS)
    return measured_ms - corrected_ms > tolerated_ms


def _band_percentages(deviation: Tensor, normal: Tensor, step_s: Tensor) -> Tensor:
    """Return (2, B) LF and HF from (B, N) centred intervals, taken as (B,) `step_s` apart.

    The periodogram is integrated exactly, from the autocovariance, so no grid of frequencies
    depends on the batch, and missing intervals need no invented values.
    """
    slots = normal.shape[1]
    spanned = (normal.cumsum(1) > 0) & (normal.flip(1).cumsum(1).flip(1) > 0)
    size = fft_size(2 * slots)
    spectrum = torch.fft.rfft(torch.stack([deviation, normal.double(), spanned.double()]), size)
    products, pairs, pairs_if_whole = torch.fft.irfft(spectrum.abs().square(), size)[..., :slots]
    covariance = products / pairs.clamp_min(1) * pairs_if_whole
    correlation = covariance / covariance[:, :1].clamp_min(TINY)

    edges = torch.stack([edge_hz * step_s for edge_hz in BAND_EDGES_HZ]).clamp_max(0.5)[..., None]
    lag = torch.arange(slots, device=normal.device)
    terms = correlation * 2 * edges * torch.sinc(2 * edges * lag)
    below_edge = 2 * terms.sum(-1) - terms[..., 0]
    return (100 * below_edge.diff(dim=0)).clamp(0, 100)
