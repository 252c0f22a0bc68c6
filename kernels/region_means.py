"""Mean colours of squares on moving faces, straight from the decoder's planes."""

from typing import Any

import torch
from torch import Tensor

from rppg_gpu.kernels.dispatch import implementation, readable_by
from rppg_gpu.kernels.examples import example_frames
from rppg_gpu.kernels.frames import FrameBatch

TOLERANCE = 5e-3  # grey levels; float32 places a square to about 1e-5 of a pixel


def region_means(
    frames: FrameBatch, video: Tensor, pose: Tensor, cells: Tensor, first_frame: int = 0
) -> Tensor:
    """Average R squares on each of F faces in T frames.

    A square's centre and size follow the pose while its sides stay parallel to the frame's. Pixels
    count by the area covered, so a mean moves smoothly with the face. Pixel i spans i to i + 1.
    A square is at least one sample wide, which makes a smaller one a bilinear sample, and one that
    would cross the frame's edge is pushed back inside.

    Args:
        frames: the pixels.
        video: (F,) int64, each face's chunk in `frames`.
        pose: (F, T, 4) float32 (x, y, a, b), which puts the face's point (u, v) at the stored pixel
            (x + a u - b v, y + b u + a v).
        cells: (R, 3) float32 centre u, centre v and side, in the face's units.
        first_frame: the frame of `pose[:, 0]`. Frames past a chunk's end read its last.

    Returns:
        (F, T, R, 3) float32 red, green and blue, 0 to 255, unrounded.
    """
    run = implementation("region_means", pose.device)
    frames = readable_by("region_means", frames)
    return run(frames, video.contiguous(), pose.contiguous(), cells.contiguous(), first_frame)


def examples(device: torch.device) -> list[tuple[Any, ...]]:
    """Return arguments with tiny, huge, turned and outlying squares in every pixel format."""
    frames, generator = example_frames(device), torch.Generator().manual_seed(0)
    video = torch.tensor([3, 1, 2, 0])
    pose = torch.rand(4, 2, 4, generator=generator) * torch.tensor([70.0, 60.0, 24.0, 24.0])
    pose -= torch.tensor([5.0, 5.0, 6.0, 12.0])
    cells = torch.rand(19, 3, generator=generator) * torch.tensor([2.0, 2.0, 0.7])
    cells -= torch.tensor([1.0, 1.0, 0.0])
    cells[0, 2], cells[1, 2] = 9.0, 0.0
    video, pose, cells = video.to(device), pose.to(device), cells.to(device)
    return [(frames, video, pose, cells[1:], 0), (frames, video[:1], pose[:1, :1], cells[:2], 2)]
