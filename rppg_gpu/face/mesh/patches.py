"""Regions that move with the skin."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import normalize

from rppg_gpu.face.geometry import cell_grid
from rppg_gpu.face.mesh.head import EARS, axes_of, centre_of, some_of
from rppg_gpu.face.stages import Faces, State
from rppg_gpu.kernels.frames import FRAMES, FrameBatch, upload
from rppg_gpu.kernels.region_means import region_means
from rppg_gpu.traces.colours import level_of, log_level
from rppg_gpu.traces.skin_patches import BLEND, GUIDES, SIDE, SKIN_PATCHES

_FACING, _AVERTED = 0.35, 0.15  # cosines to the camera at which a patch counts in full, and not
_RETURN_S = 10.0


@dataclass(frozen=True)
class SkinPatches:
    """51 squares that tile the skin, clear of the eyes, the brows and the mouth.

    A patch that has turned away reads hair or wall. Blanking it would make a step in its trace, so
    it takes the changes of the others in place of its own.

    With `chest`, the traces keep the colours of the chest too.
    """

    chest: bool = False
    name = SKIN_PATCHES

    def start(self, frames: FrameBatch, faces: Faces) -> State:
        """Nothing has been replaced yet."""
        zeros = faces.pose.new_zeros(len(faces.video), len(BLEND), 3)
        return {"level": zeros, "offset": zeros, "seen": torch.zeros_like(faces.seen[:, 0])}

    def measure(self, frames: FrameBatch, faces: Faces, state: State) -> tuple[Tensor, State]:
        """Return (F, T, R, 3) mean colours."""
        assert faces.anchors is not None
        level = log_level(_colours(frames, faces, patch_centres(faces.anchors)))
        step = level.diff(dim=1, prepend=state["level"][:, None])
        follows = faces.seen & torch.cat([state["seen"][:, None], faces.seen[:, :-1]], 1)
        share = facing_share(faces.anchors)[..., None]
        shared = (share * step).sum(2, keepdim=True) / share.sum(2, keepdim=True).clamp_min(1e-6)
        replaced = ((1 - share) * (shared - step) * follows[..., None, None]).cumsum(1)

        # What was replaced fades, or the patches would stay off their true colours for good.
        time_s = frames.time_s[faces.video]
        kept = ((time_s[:, :1] - time_s) / _RETURN_S).exp().float()[..., None, None]
        offset = state["offset"][:, None] * kept + replaced
        seen = faces.seen.gather(1, frames.table[faces.video, FRAMES, None] - 1)
        state = {"level": level[:, -1], "offset": offset[:, -1], "seen": seen[:, 0]}
        return level_of(level + offset), state


def patch_centres(landmarks: Tensor) -> Tensor:
    """Return the (..., R, 3) centres of the patches on (..., 468, 3) landmarks."""
    return upload(BLEND, landmarks.device) @ some_of(landmarks, GUIDES)


def facing_share(landmarks: Tensor) -> Tensor:
    """Say from 0 to 1 how well each patch faces the camera, as (..., R). The head is a cylinder."""
    down = axes_of(landmarks)[1][..., None, :]
    outward = patch_centres(landmarks) - centre_of(landmarks, EARS)[..., None, :]
    outward = normalize(outward - down * (outward * down).sum(-1, keepdim=True), dim=-1)
    return ((-outward[..., 2] - _AVERTED) / (_FACING - _AVERTED)).clamp(0, 1)


def _colours(frames: FrameBatch, faces: Faces, centres: Tensor) -> Tensor:
    """Average the patches at (F, T, R, 3) centres, each as if it were a face of one cell."""
    axis = faces.pose[:, :, None, 2:].expand(-1, -1, len(BLEND), -1)
    pose = torch.cat([centres[..., :2], axis], 3).transpose(1, 2).flatten(0, 1)
    video = faces.video[:, None].expand(-1, len(BLEND)).flatten()
    colour = region_means(frames, video, pose, cell_grid(1, 1, SIDE, (0.0, 0.0), pose.device))
    return colour[:, :, 0].unflatten(0, (-1, len(BLEND))).transpose(1, 2)
