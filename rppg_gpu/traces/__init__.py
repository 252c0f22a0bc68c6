"""One face's traces as they are stored, and their way into a uniform batch.

Takes `FaceTrace`s; gives `Traces` and a `Pulse`. May import `kernels` and `dsp`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad
from torch.nn.utils.rnn import pad_sequence

from rppg_gpu.dsp.filters import masked_mean
from rppg_gpu.errors import require
from rppg_gpu.results import SAMPLE_RATE_HZ
from rppg_gpu.signals import OPTIONAL_TRACES, Pulse, Traces, region_name
from rppg_gpu.traces.blinks import blinks
from rppg_gpu.traces.resample import resample, uniform_grid

_LEAST_SHARE = 0.05  # of a jump


@dataclass(frozen=True, eq=False)
class FaceTrace:
    """One row of `Traces` on the host, with a sample for every frame of its video.

    Attributes:
        colour: (T, R, 3) float32.
        background: (T, 3) float32.
        position: (T, 4) float32.
        time_s: (T,) float64.
        valid: (T,) bool.
        chest: (T, K, 3) float32, or None.
        key_frame: (T,) bool, or None.
        regions: their name, as in `Traces`.
        turn: (T, 2) float32, or None.
        grid: (T, 48, 3) float32, or None.
        wave: (T, 1) float32, or None.
        landmarks: on request, (T, 468, 3) or (T, 5, 2) float32 in upright pixels.
        head_pose_deg: with them, (T, 3) float32 yaw, pitch and roll.
    """

    colour: np.ndarray
    background: np.ndarray
    position: np.ndarray
    time_s: np.ndarray
    valid: np.ndarray
    chest: np.ndarray | None = None
    key_frame: np.ndarray | None = None
    regions: str = ""
    turn: np.ndarray | None = None
    grid: np.ndarray | None = None
    wave: np.ndarray | None = None
    landmarks: np.ndarray | None = None
    head_pose_deg: np.ndarray | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "regions", region_name(self.regions, self.colour.shape[1]))

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """The arrays that it has, by name."""
        return {name: np.asarray(each) for name, each in vars(self).items() if each is not None}

    @property
    def cells(self) -> tuple[int, int]:
        """R, and the further cells of chest and grid. Faces that agree can share a batch."""
        further = sum(each.shape[1] for each in (self.chest, self.grid) if each is not None)
        return self.colour.shape[1], further


def duration_s(time_s: np.ndarray) -> float:
    """Return how long (T,) frames last, if the last lasts as long as the others on average."""
    return float(time_s[-1]) * len(time_s) / (len(time_s) - 1) if len(time_s) > 1 else 0.0


def seen_s(face: FaceTrace) -> float:
    """Return about how long a face was in view."""
    return duration_s(face.time_s) * float(face.valid.mean())


def stacked(faces: Sequence[FaceTrace], device: torch.device | str = "cpu") -> Traces:
    """Pad faces with the same regions into one batch."""
    cells = sorted({face.cells for face in faces})
    require(len(cells) == 1, f"a batch takes one number of regions and of chest cells, got {cells}")

    def padded(name: str) -> Tensor:
        arrays = (face.arrays.get(name, np.zeros_like(face.valid)) for face in faces)
        rows = list(map(torch.as_tensor, arrays))
        return (pad_sequence(rows, batch_first=True) if len(rows) > 1 else rows[0][None]).to(device)

    optional = [n for n in OPTIONAL_TRACES if all(getattr(f, n) is not None for f in faces)]
    return Traces(
        colour=padded("colour"),
        background=padded("background"),
        position=padded("position"),
        time_s=padded("time_s").cummax(1).values,
        valid=padded("valid"),
        length=torch.tensor([len(face.time_s) for face in faces], device=device),
        key_frame=padded("key_frame"),
        regions=faces[0].regions if len({face.regions for face in faces}) == 1 else "other",
        **{name: padded(name) for name in optional},
    )


def resampled(traces: Traces, span_s: float) -> Traces:
    """Put traces on the uniform grid.

    Args:
        traces: one sample per frame.
        span_s: the batch's last time stamp. It sets the size of the result, so it comes from the
            host: reading it from the device would stall it.
    """
    grid = uniform_grid(traces.time_s, span_s, SAMPLE_RATE_HZ)
    on_grid = partial(resample, time_s=traces.time_s, valid=traces.valid, grid=grid)
    (colour, valid), (background, _), (position, _) = map(
        on_grid, (traces.colour, traces.background, traces.position)
    )
    parts = {name: getattr(traces, name) for name in OPTIONAL_TRACES}
    optional = {name: on_grid(values)[0] for name, values in parts.items() if values is not None}
    key_frame = None
    if traces.key_frame is not None:
        # Their count jumps as the colours do, so it changes in just the samples that they reach.
        count = on_grid(traces.key_frame.cumsum(1).float()[..., None])[0][..., 0]
        key_frame = pad(count.diff() > _LEAST_SHARE, (1, 0))
    sampled = colour, background, position, grid.time_s, valid, grid.length
    return Traces(*sampled, key_frame=key_frame, regions=traces.regions, **optional)


def uniform(faces: Sequence[FaceTrace], device: torch.device | str = "cpu") -> Traces:
    """Stack faces with the same regions, and put them on the uniform grid."""
    return resampled(stacked(faces, device), max(1.0, *(face.time_s[-1] for face in faces)))


def mean_colour(traces: Traces) -> Tensor:
    """Average the regions into (B, 3, T)."""
    return traces.colour.mean(2).transpose(1, 2).contiguous()


def face_motion(traces: Traces) -> Tensor:
    """Return (B, 2, T) face x and y about their means, in half face widths; zero where invalid."""
    position, valid = traces.position[..., :3].transpose(1, 2).contiguous(), traces.valid[:, None]
    centre, half_width = masked_mean(position, valid).split(2, 1)
    return torch.where(valid, (position[:, :2] - centre) / half_width.clamp_min(1.0), 0.0)


def as_pulse(
    traces: Traces, wave: Tensor, background: Tensor | None = None, *, with_blinks: bool = True
) -> Pulse:
    """Join (B, C, T) waves with the motion and the mask of the uniform traces they came from."""
    motion, alive = face_motion(traces), blinks(traces) if with_blinks else None
    return Pulse(wave, motion, traces.valid, traces.length, SAMPLE_RATE_HZ, background, alive)
