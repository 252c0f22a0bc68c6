"""The default pulse stage: one adaptive combination of every region and colour.

POS and CHROM are fixed bets on which colours carry the noise. Here the noise is measured, window by
window, and the weights pass blood's pattern of colour and place with the least of it. Quiet,
compressed or grey video ends up read from brightness. Changing light is cancelled by hue and, where
a codec has spoilt the hue, by the clothing. Blood's colour differs between cameras, so there is a
wave for each of several, and the rate stage finds out which fits.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from rppg_gpu.dsp.beamform import group_loading, minimum_variance_weights, unexplained, unshared
from rppg_gpu.dsp.filters import masked_mean
from rppg_gpu.dsp.settings import Between, Checked, Positive, require_band
from rppg_gpu.dsp.spectra import Band
from rppg_gpu.errors import require
from rppg_gpu.kernels.frames import upload
from rppg_gpu.pulse import nuisance
from rppg_gpu.pulse.overlap import half_overlapping
from rppg_gpu.pulse.short_time import ShortTime, steps_of
from rppg_gpu.results import SAMPLE_RATE_HZ
from rppg_gpu.signals import FACE_GRID, Traces
from rppg_gpu.traces.colours import BLOOD_RGB, is_grey, log_level, skin_share, unclipped_share
from rppg_gpu.traces.skin_patches import PERFUSION, SKIN_PATCHES

_HOPS_PER_BLOCK = 16  # bounds the memory that a long video takes
_EVERY = 10  # samples: a mean colour needs no more
_MOMENT = 6  # samples: skin changes in a fifth of a second, even where frames are repeated
_LEAST_CHANGING_SHARE = 0.4  # of a window; a frozen picture changes only at its key frames
_LEAST_JUMP = 1.5e-5  # relative; so small that key frames are always regressed out in full
_TILT, _TILT_ABOUT_BPM = 0.35, 100.0  # noise falls with frequency; its slow end must not rule

_PERFUSION = (
    (0.6, 0.9, 1.0, 1.0, 0.9, 0.6),
    (0.8, 1.2, 1.4, 1.4, 1.2, 0.8),
    (0.7, 0.9, 1.1, 1.1, 0.9, 0.7),
    (0.7, 0.6, 0.8, 0.8, 0.6, 0.7),
    (1.0, 1.1, 1.0, 1.0, 1.1, 1.0),
    (1.2, 1.4, 1.2, 1.2, 1.4, 1.2),
    (1.0, 1.1, 0.9, 0.9, 1.1, 1.0),
    (0.7, 0.7, 0.7, 0.7, 0.7, 0.7),
)
"""The pulse's usual strength over the default grid: most on the forehead and the cheeks."""
_PERFUSION_OF = {FACE_GRID: np.ravel(_PERFUSION), SKIN_PATCHES: PERFUSION}
_CHEST_PERFUSION = 0.2  # where it looks bare


@dataclass(frozen=True)
class FusedPulse(Checked):
    """See `conf/pulse/fused.yaml` for the settings."""

    band_bpm: tuple[float, float] = (18.0, 480.0)
    window_s: Annotated[float, Between(4, 120)] = 45.0
    blood_rgb: tuple[float, float, float] = BLOOD_RGB
    mismatches: tuple[float, ...] = (4.0, 0.5)
    line_heights: tuple[float, ...] = (3.0, 40.0)
    noise_floor: Positive = 1.5e-3
    least_motion: Positive = 0.02
    least_light: Positive = 2e-4
    least_pulse: Positive = 5e-4
    other_blood_rgb: tuple[tuple[float, float, float], ...] = ((0.0, 1.0, 0.35), (0.75, 1.0, 0.95))

    def __post_init__(self) -> None:
        super().__post_init__()
        require_band(self.band_bpm, SAMPLE_RATE_HZ)
        for colour in (self.blood_rgb, *self.other_blood_rgb):
            usable = len(colour) == 3 and max(colour) > 0
            require(usable, f"blood_rgb must be three shares, one above 0, got {list(colour)}")
        usable = min(self.mismatches, default=0) >= 0.01
        require(usable, f"mismatches must each be 0.01 or more, got {list(self.mismatches)}")
        usable = len(self.line_heights) == len(self.mismatches) and min(self.line_heights) >= 1
        wanted = "1 or more, one for each mismatch"
        require(usable, f"line_heights must be {wanted}, got {list(self.line_heights)}")

    def __call__(self, traces: Traces) -> Tensor:
        """Return (B, C, T) relative changes of colour from uniform traces.

        There is a wave for each mismatch. Before the last come its like for the other colours.
        """
        hop, samples = self._band.fft_size // 2, traces.valid.shape[1]
        # A sample depends on two rounds of windows, so with this margin the blocks join exactly.
        block, margin = _HOPS_PER_BLOCK * hop, 3 * hop
        pieces = []
        for start in range(0, samples, block):
            first = max(0, start - margin)
            waves = self._combine(traces, slice(first, start + block + margin))
            pieces.append(waves[..., start - first :][..., :block])
        return torch.cat(pieces, 2)

    @property
    def _band(self) -> Band:
        return Band(*self.band_bpm, 2 * round(self.window_s * SAMPLE_RATE_HZ / 2), SAMPLE_RATE_HZ)

    def _combine(self, traces: Traces, part: slice) -> Tensor:
        """Regress out motion and light, then weigh what is left, in one block of samples."""
        valid, step_bpm = traces.valid[:, None, part], self._band.step_bpm
        short_time, perfusion = ShortTime(self._band, valid), _perfusion(traces)
        on_face, own = len(perfusion), traces.colour.shape[2]
        cells = [x[:, part] for x in (traces.colour, traces.grid, traces.chest) if x is not None]
        levels = _log_levels(torch.cat(cells, 2).flatten(2))
        colour = short_time.spectra(steps_of(levels, valid))
        light = short_time.spectra(steps_of(_log_levels(traces.background[:, part]), valid))
        light = nuisance.unless_skin(light)
        pose = torch.cat([x[:, part] for x in (traces.position, traces.turn) if x is not None], 2)
        motion = nuisance.motion_spectra(pose, short_time) / self.least_motion
        keys = torch.zeros_like(traces.valid) if traces.key_frame is None else traces.key_frame
        jumps = nuisance.key_frame_spectra(keys[:, part], short_time)
        references = [motion, light / self.least_light, jumps / _LEAST_JUMP]
        tilt = (self._band.rate_bpm(valid.device) / _TILT_ABOUT_BPM) ** _TILT
        known = _as_real(torch.cat(references, 2) * tilt)
        rest = unexplained(_as_real(colour * tilt).contiguous(), known)

        mean = self._mean_levels(levels, short_time)
        strength = _strength(mean, perfusion)
        pooled = _pooled(rest[:, :, : 3 * on_face], strength[:, :, :on_face]) / tilt
        lamp = nuisance.is_lamp(pooled, step_bpm) & ~is_grey(traces)[:, None, None, None]
        lines = nuisance.own_lines(pooled, motion, step_bpm) * ~lamp
        pulse = _as_complex(self._weights(rest, strength, lines, on_face) @ rest) / tilt
        flicker = torch.cat([light, pooled * lamp], 2)
        pulse = nuisance.without_flicker(pulse, flicker, step_bpm)
        jumps = jumps * nuisance.keys_at_a_pulse_rate(keys[:, part], short_time)
        pulse = nuisance.without_flicker(pulse, jumps, step_bpm)
        # Skin darkens as it fills.
        return -short_time.wave(pulse * self._unfrozen(levels[:, : 3 * own], short_time))

    def _weights(self, rest: Tensor, strength: Tensor, lines: Tensor, on_face: int) -> Tensor:
        """Return (B, W, C, 3 R) weights for (B, W, 3 R, 2 F) spectra, given `own_lines`."""
        shares = np.array([*self.other_blood_rgb, self.blood_rgb], np.float32)
        colours = upload(shares / shares.max(1, keepdims=True), rest.device)
        patterns = strength[:, :, None] * colours[:, None]
        floor = self.noise_floor * _noise_share(on_face)
        # Light that all regions share is kept out of the loading, so that it cancels in full.
        own, weights = unshared(rest), []
        pairs = list(zip(self.mismatches, self.line_heights, strict=True))
        for number, (mismatch, height) in enumerate(pairs, 1):
            noise = rest * (lines / height).clamp_min(1).rsqrt().repeat_interleave(2, 3)
            loading = group_loading(own, mismatch, floor)
            steering = patterns if number == len(pairs) else patterns[:, :, -1:]
            weights.append(minimum_variance_weights(noise, steering, loading))
        return torch.cat(weights, 2)

    def _mean_levels(self, levels: Tensor, short_time: ShortTime) -> Tensor:
        """Average (B, 3 R, T) log levels to (B, W, R, 3)."""
        sparse = half_overlapping(levels, self._band.fft_size)[..., ::_EVERY]
        return masked_mean(sparse, short_time.inside[..., ::_EVERY])[..., 0].unflatten(2, (-1, 3))

    def _unfrozen(self, levels: Tensor, short_time: ShortTime) -> Tensor:
        """Return (B, W, 1, 1) bool: False where (B, C, T) levels mostly change less than skin's."""
        earlier = pad(levels, (_MOMENT, 0), "replicate")[..., :-_MOMENT]
        least = self.least_pulse * _noise_share(levels.shape[1] // 3)
        changing = (levels - earlier).abs_().mean(1, keepdim=True) > least
        windows = half_overlapping(changing.float(), self._band.fft_size)
        return masked_mean(windows, short_time.inside) > _LEAST_CHANGING_SHARE


def _noise_share(on_face: int) -> float:
    """Compare a region's noise with that of a cell of the default grid: fewer are larger."""
    return (on_face / np.size(_PERFUSION)) ** 0.5


def _log_levels(colour: Tensor) -> Tensor:
    """Turn (B, T, C) levels into (B, C, T) logarithms."""
    return log_level(colour).mT.contiguous()


def _perfusion(traces: Traces) -> np.ndarray:
    """Return the pulse's usual strength in each region, and then in each cell of the `grid`."""
    own = _PERFUSION_OF.get(traces.regions, np.ones(traces.colour.shape[2]))
    return own if traces.grid is None else np.concatenate([own, _PERFUSION_OF[FACE_GRID]])


def _strength(log_colour: Tensor, on_face: np.ndarray) -> Tensor:
    """Judge from (B, W, R, 3) mean log colours how much of the pulse each channel can show."""
    perfusion = np.full(log_colour.shape[2], _CHEST_PERFUSION, np.float32)
    perfusion[: len(on_face)] = on_face
    skin = skin_share(log_colour, len(on_face)) * upload(perfusion, log_colour.device)
    return skin[..., None] * unclipped_share(log_colour)


def _pooled(rest: Tensor, strength: Tensor) -> Tensor:
    """Return the (B, W, 3, F) red, green and blue of the whole face, its quiet regions foremost."""
    by_region = rest.unflatten(2, (-1, 3))
    weight = strength.sum(3) / (by_region.square().sum((3, 4)) + 1e-9)
    weight = weight / (weight.sum(2, keepdim=True) + 1e-30)
    return _as_complex((weight[:, :, None] @ by_region.flatten(3))[:, :, 0].unflatten(2, (3, -1)))


def _as_real(spectra: Tensor) -> Tensor:
    return torch.view_as_real(spectra).flatten(-2)


def _as_complex(parts: Tensor) -> Tensor:
    return torch.view_as_complex(parts.unflatten(-1, (-1, 2)))
