"""Gather a video's measurements on the host, chunk by chunk."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from rppg_gpu.face.geometry import rough_turn
from rppg_gpu.face.mesh.network import POINTS
from rppg_gpu.face.mesh.patches import SkinPatches
from rppg_gpu.face.regions.grid import Grid
from rppg_gpu.face.sampler import COLOUR, POSE, VALID
from rppg_gpu.face.stages import Regions
from rppg_gpu.face.tracking.association import Face
from rppg_gpu.face.upright import upright_points, upright_position
from rppg_gpu.kernels.frames import Chunk, PixelLayout
from rppg_gpu.traces import FaceTrace

BACKGROUND, CHEST = "background", "chest"
"""The names under which these are recorded, beside the recipes."""
TURN, LANDMARKS = "/turn", "/landmarks"
"""Likewise, after a recipe's name. The five landmarks that serve all other recipes have none."""


@dataclass
class Recording:
    """What has been measured of one video."""

    layout: PixelLayout
    frames: int = 0
    stamps_s: list[np.ndarray] = field(default_factory=list)
    key_frames: list[int] = field(default_factory=list)
    pieces: dict[Face, dict[str, list[tuple[int, np.ndarray]]]] = field(default_factory=dict)

    def advance(self, chunk: Chunk) -> None:
        """Begin the next chunk."""
        self.stamps_s.append(chunk.time_s)
        self.key_frames += (self.frames + place for place in chunk.key_frames)
        self.frames += len(chunk.time_s)

    def add(self, face: Face, name: str, rows: np.ndarray) -> None:
        """Keep a face's (T, columns) measurements of the current chunk, without their padding."""
        count = len(self.stamps_s[-1])
        pieces = self.pieces.setdefault(face, defaultdict(list))
        pieces[name].append((self.frames - count, rows[:count].copy()))

    def trace(self, face: Face, recipe: str, regions: Regions) -> FaceTrace:
        """Lay a face's pieces over the whole video; all else is zero and invalid."""
        number, rows = self._joined(face, recipe)
        kept = (rows[:, VALID] > 0) & np.isfinite(rows).all(1)
        number, rows = (number, rows) if kept.all() else (number[kept], rows[kept])
        position = upright_position(self.layout, rows[:, POSE])
        position[:, 3] = np.unwrap(position[:, 3])
        with_chest = getattr(regions, "chest", False)
        chest = self._spread(*self._joined(face, CHEST)) if with_chest else None
        trace = FaceTrace(
            colour=self._spread(number, rows[:, COLOUR]).reshape(self.frames, -1, 3),
            background=self._spread(*self._joined(face, BACKGROUND)),
            position=self._spread(number, position),
            time_s=np.concatenate(self.stamps_s),
            valid=self._spread(number, np.ones(len(number), bool)),
            chest=None if chest is None else chest.reshape(self.frames, -1, 3),
            key_frame=np.isin(np.arange(self.frames), self.key_frames),
            regions=regions.name if isinstance(regions, Grid | SkinPatches) else "other",
        )
        if recipe + TURN in self.pieces[face]:
            trace = replace(trace, turn=self._spread(*self._joined(face, recipe + TURN)))
        named = [name for name in (recipe + LANDMARKS, LANDMARKS) if name in self.pieces[face]]
        return self._with_landmarks(trace, face, named[0]) if named else trace

    def colours(self, face: Face, recipe: str) -> np.ndarray:
        """Return a recipe's (T, R, 3) colours, also of the frames in which it lost the face."""
        number, rows = self._joined(face, recipe)
        return self._spread(number, rows[:, COLOUR].reshape(len(rows), -1, 3))

    def _with_landmarks(self, trace: FaceTrace, face: Face, name: str) -> FaceTrace:
        number, rows = self._joined(face, name)
        number, rows = number[trace.valid[number]], rows[trace.valid[number]]
        shape = (-1, 5, 2) if name == LANDMARKS else (-1, POINTS, 3)
        points = upright_points(self.layout, rows.reshape(shape))
        turn = rough_turn(points) if trace.turn is None else trace.turn[number]
        roll = (trace.position[number, 3:] + np.pi) % (2 * np.pi) - np.pi
        pose_deg = np.degrees(np.concatenate([turn, roll], 1), dtype=np.float32)
        landmarks, pose_deg = self._spread(number, points), self._spread(number, pose_deg)
        return replace(trace, landmarks=landmarks, head_pose_deg=pose_deg)

    def _joined(self, face: Face, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the numbers of the frames in which a face was followed, and their rows."""
        pieces = self.pieces[face][name]
        number = np.concatenate([np.arange(first, first + len(rows)) for first, rows in pieces])
        return number, np.concatenate([rows for _, rows in pieces])

    def _spread(self, number: np.ndarray, rows: np.ndarray) -> np.ndarray:
        # Zeros that are never written take no memory, so a passer-by costs little in a long video.
        whole = np.zeros((self.frames, *rows.shape[1:]), rows.dtype)
        whole[number] = rows
        return whole
