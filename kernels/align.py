"""Follow face templates through a chunk of frames.

Each frame gets an inverse compositional Gauss-Newton fit of a similarity warp (Baker and Matthews
2004) to the brightness channel, blind to gain, offset and linear shading.
"""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from rppg_gpu.kernels.align_rules import CENTRE_V, COLUMNS, FLAT, ROWS, SPACING
from rppg_gpu.kernels.dispatch import implementation, readable_by
from rppg_gpu.kernels.examples import example_frames
from rppg_gpu.kernels.frames import FrameBatch
from rppg_gpu.kernels.region_means import region_means

TOLERANCE = 1e-2  # pixels; rounding can end an iteration one step sooner


def align(
    frames: FrameBatch, video: Tensor, template: Tensor, motion: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Follow F faces through the T frames of their chunks.

    Args:
        frames: the pixels.
        video: (F,) int64, each face's chunk.
        template: (F, 5, POINTS) float32 from `cut_template`.
        motion: (F, 7) float32 on the frame before: the pose, the x and y velocity in pixels per
            frame, and the correlation.

    Returns:
        (F, T, 4) poses, their (F, T) correlations with the template, and the motion after the
        chunk. Where the correlation is below `LOST` the pose is the last good one; past the end of
        a chunk the correlation is zero.
    """
    run = implementation("align", motion.device)
    frames = readable_by("align", frames)
    return run(frames, video.contiguous(), template.contiguous(), motion.contiguous())


def at_rest(pose: Tensor) -> Tensor:
    """Return the (F, 7) motion of faces whose templates were just cut at (F, 4) poses."""
    return torch.cat([pose, torch.zeros_like(pose[:, :2]), torch.ones_like(pose[:, :1])], 1)


def cut_template(frames: FrameBatch, video: Tensor, pose: Tensor, frame: int) -> Tensor:
    """Learn F faces at (F, 4) poses in one frame.

    Returns:
        (F, 5, POINTS) float32: the face with zero mean and unit norm, then the four rows that turn
        a patch of unit norm into an update of x, y, scale and roll.
    """
    # A point is the mean of 2 by 2 taps. With one more ring of taps, its gradient is a difference.
    u, v = _lattice(2 * ROWS + 2, 2 * COLUMNS + 2, SPACING / 2, pose.device)
    cells = torch.stack([u, v, torch.zeros_like(u)], 1)
    raw = torch.eye(3, 4, device=pose.device).expand_as(frames.to_rgb).contiguous()
    taps = region_means(replace(frames, to_rgb=raw), video, pose[:, None], cells, frame)[..., 0]
    smooth = avg_pool2d(taps.unflatten(2, (2 * ROWS + 2, -1)), 2, stride=1)[:, 0]
    face = smooth[:, 1::2, 1::2].flatten(1)
    face = face - face.mean(1, keepdim=True)
    norm = face.norm(dim=1, keepdim=True) + FLAT
    face = face / norm
    along_u = smooth[:, 1::2, ::2].diff(dim=2).flatten(1) / (SPACING * norm)
    along_v = smooth[:, ::2, 1::2].diff(dim=1).flatten(1) / (SPACING * norm)

    u, v = _lattice(ROWS, COLUMNS, SPACING, pose.device)
    warps = [along_u, along_v, along_u * u + along_v * v, along_v * u - along_u * v]
    lighting = [gain * shape for gain in (torch.ones_like(face), face) for shape in (1, u, v)]
    basis = torch.stack(warps + lighting, 1).double()
    normal = basis @ basis.mT + 1e-6 * torch.eye(basis.shape[1], device=pose.device)
    solver = torch.linalg.solve_ex(normal, basis).result[:, :4]
    return torch.cat([face[:, None], solver.float()], 1)


def _lattice(rows: int, columns: int, spacing: float, device: torch.device) -> tuple[Tensor, ...]:
    u = (torch.arange(columns, device=device) - (columns - 1) / 2) * spacing
    v = (torch.arange(rows, device=device) - (rows - 1) / 2) * spacing + CENTRE_V
    return u.repeat(rows), v[:, None].expand(rows, columns).flatten()


def examples(device: torch.device) -> list[tuple[Any, ...]]:
    """Return arguments with a face in each pixel format, one that has jumped, one that is lost."""
    cpu = torch.device("cpu")
    video = torch.tensor([0, 1, 2, 3, 2, 2])
    pose = torch.tensor([[28.0, 25.0, 16.0, 2.0]]).repeat(6, 1)
    pose[3, 2:] = torch.tensor([-3.0, 15.0])
    template, motion = cut_template(example_frames(cpu), video, pose, 0), at_rest(pose)
    motion[4, :2] += torch.tensor([5.0, -4.0])
    motion[5, :2] = -200.0
    return [(example_frames(device), video.to(device), template.to(device), motion.to(device))]
