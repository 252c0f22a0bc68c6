"""Breathing rate from every cue in which a rhythm stands clear of the noise."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import softplus

from rppg_gpu.dsp.filters import TINY
from rppg_gpu.errors import require
from rppg_gpu.signals import Beats, Rates, Traces
from rppg_gpu.vitals.breath_cues import CUES, PER_BEAT, PULSE, WINDOW_S, breath_cues
from rppg_gpu.vitals.breath_spectra import FASTEST_BPM, STEP_BPM, BreathSpectra, breath_spectra

_CHANCE_CONTRAST = 1.2  # natural logarithm of peak over noise, which noise often reaches in 30 s
_HARMONIC_POWER = 0.5  # the most that the second harmonic has, as a share of the first's
_SAME_RATE_BPM = 3.0
_MOST_PER_BEAT = 0.8  # breaths; a slow pulse lies within the band itself
_MAYER_BPM = 8.5  # blood pressure has a rhythm of its own near 6 a minute
_MAYER_WEIGHT = 0.5
_WITH_CHEST = 1.25  # times the evidence is needed, since one more cue is one more chance for noise
_LEAST_SURE_SHARE = 1 / 3  # of a long clip's windows, since some pass by chance


@dataclass(frozen=True)
class FusedBreathing:
    """Sum the cues' evidence for each rate, and answer where one rate clearly leads.

    Attributes:
        band_bpm: the rates that can be given.
        shortest_s: a face seen for less gets no rate.
        weights: of the evidence of height, scale, L*, baseline, amplitude, intervals and chest.
        restless_speed: in half face widths a second; it halves the evidence.
        min_evidence: the least summed evidence for an answer.
        max_rival: the most evidence that another rate may have, as a share of the answer's.
    """

    band_bpm: tuple[float, float]
    shortest_s: float
    weights: tuple[float, ...]
    restless_speed: float
    min_evidence: float
    max_rival: float

    def __post_init__(self) -> None:
        band, weights = list(self.band_bpm), list(self.weights)
        require(
            len(band) == 2 and 4 <= band[0] < band[1] <= FASTEST_BPM,
            f"band_bpm must be two rising rates from 4 to {FASTEST_BPM:g}, got {band}",
        )
        require(
            len(weights) == len(CUES) and min(weights) >= 0,
            f"weights must be 0 or more for each of {', '.join(CUES)}, got {weights}",
        )
        limits = {
            "shortest_s": WINDOW_S / 2,
            "restless_speed": 100,
            "min_evidence": 100,
            "max_rival": 1,
        }
        for name, most in limits.items():
            value = getattr(self, name)
            require(0 < value <= most, f"{name} must be above 0 and at most {most:g}, got {value}")

    def __call__(self, traces: Traces, rates: Rates, beats: Beats | None) -> Tensor:
        """Return (B,) breaths per minute: the median of the windows that are sure, else NaN."""
        spectra = breath_spectra(breath_cues(traces, rates, beats))
        long_enough = spectra.seen_s >= self.shortest_s
        needed = self.min_evidence * (1 if traces.chest is None else _WITH_CHEST)
        rate_bpm = self._window_rates(spectra, rates.rate_bpm.nanmedian(1).values, needed)
        rate_bpm = rate_bpm.masked_fill(~long_enough, torch.nan)
        enough = rate_bpm.isfinite().sum(1) >= _LEAST_SURE_SHARE * long_enough.sum(1)
        lower, upper = rate_bpm.nanmedian(1).values, -(-rate_bpm).nanmedian(1).values
        return torch.where(enough, (lower + upper) / 2, torch.nan)

    def _window_rates(self, spectra: BreathSpectra, heart_bpm: Tensor, needed: float) -> Tensor:
        """Return (B, W) breaths per minute, NaN where unsure."""
        bin_bpm = torch.arange(spectra.power.shape[-1], device=spectra.power.device) * STEP_BPM
        evidence = self._evidence(spectra, self._plausible(bin_bpm, heart_bpm), bin_bpm)
        total = evidence.sum(2, keepdim=True)
        best, index = total.max(3, keepdim=True)
        near = (bin_bpm - index * STEP_BPM).abs() <= _SAME_RATE_BPM
        rival = (total * ~near).amax(3, keepdim=True)

        # Uneven breaths spread a peak, and their mean rate is its centre of mass.
        mass = spectra.power * near
        centre_bpm = (mass * bin_bpm).sum(3) / mass.sum(3)
        say = evidence.take_along_dim(index, 3)[..., 0].square()
        rate_bpm = (centre_bpm * say).sum(2) / say.sum(2)
        sure = ((best >= needed) & (rival <= self.max_rival * best))[..., 0, 0]
        inside = (rate_bpm >= self.band_bpm[0]) & (rate_bpm <= self.band_bpm[1])
        return torch.where(sure & inside, rate_bpm, torch.nan)

    def _plausible(self, bin_bpm: Tensor, heart_bpm: Tensor) -> Tensor:
        """Return (B, 1, 7, F), 0 to 1: how likely a rhythm in each cue is to be breathing."""
        per_beat = bin_bpm / heart_bpm.nan_to_num(torch.inf)[:, None]
        inside = (bin_bpm >= self.band_bpm[0]) & (bin_bpm <= self.band_bpm[1])
        prior = (inside & (per_beat < _MOST_PER_BEAT)).float()[:, None].repeat(1, len(CUES), 1)
        prior[:, PULSE] *= torch.where(bin_bpm < _MAYER_BPM, _MAYER_WEIGHT, 1.0)
        prior[:, PER_BEAT] *= per_beat[:, None] < 0.5  # a faster rhythm would alias
        return prior[:, None]

    def _evidence(self, spectra: BreathSpectra, prior: Tensor, bin_bpm: Tensor) -> Tensor:
        """Return (B, W, 7, F): how far each rate rises above chance in each cue, weighted."""
        # A longer window has a steadier noise, so the same contrast means more.
        steadiness = (spectra.seen_s[..., None, None] / 30) ** 0.25
        contrast = steadiness * (spectra.peak / spectra.noise).log()
        # The threshold is soft, so that cues which are each too faint can still agree.
        excess = softplus(contrast - _CHANCE_CONTRAST, beta=2)

        # Breathing in is quicker than breathing out, so a weaker rhythm at twice a rate backs it.
        weaker = _at_double_rate(spectra.peak) < _HARMONIC_POWER * spectra.peak
        excess = excess + _at_double_rate(excess).minimum(excess) * weaker

        # A harmonic can stand as clear as the breath itself, but it is smaller.
        size = spectra.peak.sqrt() / bin_bpm.clamp_min(1) * prior
        evidence = excess * prior * size / size.amax(3, keepdim=True).clamp_min(TINY)

        # Fast movement reaches every cue: even the beats, where a stride beats against the pulse.
        evidence = evidence / (1 + (spectra.speed / self.restless_speed) ** 2)
        return torch.stack(
            [w * cue for w, cue in zip(self.weights, evidence.unbind(2), strict=True)], 2
        )


def _at_double_rate(spectra: Tensor) -> Tensor:
    """Read (..., F) at twice the rate of each bin, or at the last."""
    bins = spectra.shape[-1]
    double = 2 * torch.arange(bins, device=spectra.device)
    return spectra.index_select(-1, double.clamp_max(bins - 1))
