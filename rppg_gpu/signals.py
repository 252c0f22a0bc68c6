"""The batches that stages hand to each other.

Axes: B subjects, T samples, R regions, C channels, W windows, N beats. Batches are ragged: rows are
padded to the longest, and values are finite but meaningless wherever `valid` is False.
"""

from dataclasses import dataclass
from typing import Protocol

from torch import Tensor

from rppg_gpu.errors import require

FACE_GRID = "face_grid"
"""Names the default regions: 8 rows of 6 cells from forehead to mouth, each in a known place."""

OPTIONAL_TRACES: dict[str, tuple[int | str, ...]] = {
    "chest": ("K", 3),
    "turn": (2,),
    "grid": (48, 3),
    "wave": (1,),
}
"""The float32 parts of `Traces` that only some methods extract, and the shape of one sample."""


def _require_shape(name: str, tensor: Tensor, *expected: int | str) -> None:
    """Check a shape, in which a letter stands for any size."""
    fits = tensor.ndim == len(expected) and all(
        isinstance(want, str) or want == got
        for want, got in zip(expected, tensor.shape, strict=True)
    )
    wanted = ", ".join(map(str, expected))
    require(fits, f"{name} must have shape ({wanted}), got {tuple(tensor.shape)}")


def region_name(regions: str, count: int) -> str:
    """Check a name against the number of regions. Without one, as from 0.1.0, the number tells."""
    name = str(regions) or FACE_GRID
    return "other" if name == FACE_GRID and count != 48 else name


@dataclass(frozen=True)
class Traces:
    """All that estimation needs from the pixels.

    Extraction gives one sample per frame. `resampled` in `rppg_gpu.traces` puts them on a uniform
    grid at `SAMPLE_RATE_HZ` from time 0, which is what pulse and breathing stages take.

    Attributes:
        colour: (B, T, R, 3) float32 mean red, green and blue of each region, 0 to 255, unrounded.
        background: (B, T, 3) float32, the same for a fixed patch beside the face.
        position: (B, T, 4) float32 centre x and y in upright pixels, half face width in pixels,
            and roll in radians.
        time_s: (B, T) float64, rising; padding repeats the last stamp.
        valid: (B, T) bool, True where the face was seen.
        length: (B,) int64 samples before the padding.
        chest: (B, T, K, 3) float32 colours of cells below the neck, where the regions keep them;
            zero for a cell that is out of the picture.
        key_frame: (B, T) bool, True where a key frame of the codec has come in since the sample
            before, if that is known.
        regions: `FACE_GRID` or `SKIN_PATCHES`; any other name means that their places are unknown.
        turn: (B, T, 2) float32 yaw and pitch of the head in radians, from a tracker with a mesh.
        grid: (B, T, 48, 3) float32 colours of the default regions, beside the mesh's patches.
        wave: (B, T, 1) float32, what the user's model made of the face's crops.
    """

    colour: Tensor
    background: Tensor
    position: Tensor
    time_s: Tensor
    valid: Tensor
    length: Tensor
    chest: Tensor | None = None
    key_frame: Tensor | None = None
    regions: str = ""
    turn: Tensor | None = None
    grid: Tensor | None = None
    wave: Tensor | None = None

    def __post_init__(self) -> None:
        _require_shape("valid", self.valid, "B", "T")
        subjects, samples = self.valid.shape
        _require_shape("colour", self.colour, subjects, samples, "R", 3)
        _require_shape("background", self.background, subjects, samples, 3)
        _require_shape("position", self.position, subjects, samples, 4)
        _require_shape("time_s", self.time_s, subjects, samples)
        _require_shape("length", self.length, subjects)
        for name, shape in OPTIONAL_TRACES.items():
            if (values := getattr(self, name)) is not None:
                _require_shape(name, values, subjects, samples, *shape)
        if self.key_frame is not None:
            _require_shape("key_frame", self.key_frame, subjects, samples)
        object.__setattr__(self, "regions", region_name(self.regions, self.colour.shape[2]))


@dataclass(frozen=True)
class Pulse:
    """What a rate stage reads, from a face or from any other sensor.

    Attributes:
        wave: (B, C, T) float32 views of one pulse, in any unit, rising with blood volume where the
            projection fixes a sign. Stages that take one channel take the first.
        motion: (B, M, T) float32. From video, M is 2: face x and y in half face widths.
        valid: (B, T) bool.
        length: (B,) int64 samples before the padding.
        sample_rate_hz: the same for all subjects.
        background: (B, C, T) float32, the same projection of the background, for rate stages whose
            config has `needs: [background]`.
        alive: (B,) bool, True where something other than the pulse shows a living person.
    """

    wave: Tensor
    motion: Tensor
    valid: Tensor
    length: Tensor
    sample_rate_hz: float
    background: Tensor | None = None
    alive: Tensor | None = None

    def __post_init__(self) -> None:
        _require_shape("valid", self.valid, "B", "T")
        subjects, samples = self.valid.shape
        _require_shape("wave", self.wave, subjects, "C", samples)
        _require_shape("motion", self.motion, subjects, "M", samples)
        _require_shape("length", self.length, subjects)


@dataclass(frozen=True)
class Rates:
    """Heart rate through time.

    Attributes:
        time_s: (W,) float32 window centres, shared by all subjects.
        rate_bpm: (B, W) float32, NaN where there is no estimate and past a subject's end.
        wave: (B, T) float32, the filtered pulse that the rate was read from; zero where invalid.
        confidence: (B, W) float32 chance of being within 5 bpm, from stages that know it.
        pulse_present: (B,) bool, from stages that can tell a pulse from none.
        best_guess_bpm: (B, W) float32, from stages that decline: `rate_bpm` had they not.
        best_guess_confidence: (B, W) float32, likewise.
        irregular: (B,) bool, True where the beats keep no rhythm, from stages that can tell.
    """

    time_s: Tensor
    rate_bpm: Tensor
    wave: Tensor
    confidence: Tensor | None = None
    pulse_present: Tensor | None = None
    best_guess_bpm: Tensor | None = None
    best_guess_confidence: Tensor | None = None
    irregular: Tensor | None = None


@dataclass(frozen=True)
class Beats:
    """Single heartbeats.

    Attributes:
        time_s: (B, N) float64, rising, then NaN padding.
        normal: (B, N) bool, True where the interval that ends at this beat can be trusted.
    """

    time_s: Tensor
    normal: Tensor


@dataclass(frozen=True)
class Breathing:
    """Breathing through time, in S samples at `BREATHING_SAMPLE_RATE_HZ` from time 0.

    Attributes:
        rate_bpm: (B,) float32 breaths a minute over the whole clip, NaN where unsure.
        wave: (B, S) float32, about -1 to 1 in a usual breath; NaN where it is not known.
        series_bpm: (B, S) float32 rate at each time; NaN there too, and where the breath is held.
    """

    rate_bpm: Tensor
    wave: Tensor
    series_bpm: Tensor

    def __post_init__(self) -> None:
        _require_shape("rate_bpm", self.rate_bpm, "B")
        _require_shape("wave", self.wave, len(self.rate_bpm), "S")
        _require_shape("series_bpm", self.series_bpm, *self.wave.shape)


class PulseStage(Protocol):
    """A choice in `conf/pulse`."""

    def __call__(self, traces: Traces) -> Tensor:
        """Project uniform traces to (B, C, T) pulse waves, zero where invalid."""


class RateStage(Protocol):
    """A choice in `conf/rate`."""

    def __call__(self, pulse: Pulse) -> Rates:
        """Filter the pulse and read its rate."""


class BeatStage(Protocol):
    """A choice in `conf/beats`."""

    def __call__(self, pulse: Pulse, rates: Rates) -> Beats:
        """Find the beats in `rates.wave`."""


class BreathingStage(Protocol):
    """A choice in `conf/breathing`."""

    def __call__(self, traces: Traces, rates: Rates, beats: Beats | None) -> Tensor:
        """Return (B,) breaths per minute from uniform traces, NaN where unsure.

        A stage may also have a method `through_time`, which takes the same and gives `Breathing`.
        """
