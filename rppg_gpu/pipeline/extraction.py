"""The first phase: from batches of frames to each face's traces."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np
import torch

from rppg_gpu.face.detection.detector import Detector
from rppg_gpu.face.detection.mtcnn import Networks
from rppg_gpu.face.mesh.head import turn_of
from rppg_gpu.face.mesh.patches import SkinPatches
from rppg_gpu.face.mesh.tracker import MeshTracker
from rppg_gpu.face.recording import BACKGROUND, CHEST, LANDMARKS, TURN, Recording
from rppg_gpu.face.regions.background import background_colour, start_background
from rppg_gpu.face.regions.chest import chest_colour, start_chest
from rppg_gpu.face.regions.grid import Grid
from rppg_gpu.face.sampler import chosen, sampler_for
from rppg_gpu.face.state import Slots, StateTable, indices
from rppg_gpu.face.trackers.template import TemplateTracker
from rppg_gpu.face.tracking.association import Face
from rppg_gpu.face.tracking.locator import Locator
from rppg_gpu.face.tracking.manager import Sightings
from rppg_gpu.inputs.source import Source
from rppg_gpu.kernels.frames import FrameBatch
from rppg_gpu.pipeline.method import Method
from rppg_gpu.pipeline.model_waves import ModelWaves, with_wave
from rppg_gpu.pipeline.ranking import ranked
from rppg_gpu.pulse.model import ModelPulse
from rppg_gpu.traces import FaceTrace


class Extraction:
    """Measures every method's regions on every face of the open videos, from one decode."""

    def __init__(
        self, methods: Sequence[Method], faces_config: Mapping[str, Any], device: torch.device
    ) -> None:
        slots = Slots()
        stages = {method.recipe: (method.tracker, method.regions) for method in methods}
        self._recipes = list(stages)
        # Faces are ranked on one fixed recipe, so that their numbers are the same in every method.
        standard = [(TemplateTracker(), Grid(chest=chest)) for chest in (False, True)]
        self._ranking = next((name for name in stages if stages[name] in standard), "ranking")
        stages.setdefault(self._ranking, standard[0])
        self._samplers = {name: sampler_for(*pair, slots) for name, pair in stages.items()}
        self._regions = {name: regions for name, (_, regions) in stages.items()}
        self._with_chest = any(getattr(each, "chest", False) for each in self._regions.values())
        self._locator = Locator(slots, device, faces_config)
        self._with_landmarks = bool(faces_config.get("landmarks"))
        meshes = [isinstance(method.tracker, MeshTracker) for method in methods]
        wants_five = self._with_landmarks and not all(meshes)
        self._detector = Detector(Networks.load(device)) if wants_five else None
        self._models = {
            method.recipe: ModelWaves(method.pulse, device)
            for method in methods
            if isinstance(method.pulse, ModelPulse)
        }
        self._backgrounds, self._chests = StateTable(slots), StateTable(slots)
        self._recordings: dict[Hashable, Recording] = {}
        self._device = device

    def begin(self, key: Hashable, source: Source) -> None:
        """Learn of a video before its first frames."""
        self._locator.begin(key, source.box)

    @torch.inference_mode()
    def step(self, frames: FrameBatch) -> dict[Hashable, str]:
        """Measure one batch; return the videos that are refused, with the cause."""
        for chunk in frames.chunks:
            self._recordings.setdefault(chunk.key, Recording(chunk.layout)).advance(chunk)
        parts, refused = self._locator.step(frames)
        for part, sightings in parts:
            for name, measured in self._measure(part, sightings).items():
                for video, face, rows in zip(
                    sightings.videos, sightings.who, measured, strict=True
                ):
                    self._recordings[part.chunks[video].key].add(face, name, rows)
        return refused

    def note(self, key: Hashable) -> str:
        """Say what the rows of a video that is still open should mention, or ''."""
        return self._locator.note(key)

    def finish(self, key: Hashable) -> dict[str, list[FaceTrace]]:
        """Close a video and return its faces by recipe, the main subject first."""
        recording, most = self._recordings.get(key), self._locator.most_faces(key)
        waves = {recipe: model.finish(key) for recipe, model in self._models.items()}
        self.drop(key)
        if recording is None:
            return {recipe: [] for recipe in self._recipes}

        def trace(face: Face, recipe: str) -> FaceTrace:
            return recording.trace(face, recipe, self._regions[recipe])

        traces = {face: trace(face, self._ranking) for face in recording.pieces}
        faces = ranked(traces, self._device, most)

        def completed(face: Face, recipe: str) -> FaceTrace:
            whole = traces[face] if recipe == self._ranking else trace(face, recipe)
            if isinstance(self._regions[recipe], SkinPatches):
                whole = replace(whole, grid=recording.colours(face, self._ranking))
            return with_wave(whole, waves[recipe].get(face)) if recipe in waves else whole

        return {name: [completed(face, name) for face in faces] for name in self._recipes}

    def drop(self, key: Hashable) -> None:
        """Abandon a video."""
        self._recordings.pop(key, None)
        self._locator.forget(key)
        for model in self._models.values():
            model.drop(key)

    def _measure(self, frames: FrameBatch, sightings: Sightings) -> dict[str, np.ndarray]:
        """Return (F, T, columns) for each recipe, the background and the chest, by one copy."""
        faces, slot = sightings.faces, sightings.slot
        if sightings.arrived:
            rows = indices(sightings.arrived, slot.device)
            arrived = chosen(faces, rows)
            self._backgrounds.write(slot[rows], start_background(frames, arrived))
            if self._with_chest:
                self._chests.write(slot[rows], start_chest(frames, arrived))
        parts = {}
        for name, sampler in self._samplers.items():
            parts[name], tracked = sampler.measure(frames, sightings)
            if name in self._models:
                self._models[name].step(frames, tracked, sightings)
            if tracked.landmarks is not None:
                parts[name + TURN] = turn_of(tracked.landmarks)
                if self._with_landmarks:
                    parts[name + LANDMARKS] = tracked.landmarks.flatten(2)
        if self._detector:
            parts[LANDMARKS] = self._detector.landmarks(frames, faces.video, faces.pose).flatten(2)
        parts[BACKGROUND] = background_colour(frames, faces, self._backgrounds.read(slot))
        if self._with_chest:
            parts[CHEST] = chest_colour(frames, faces, self._chests.read(slot)).flatten(2)

        widths = [part.shape[2] for part in parts.values()]
        on_host = torch.cat(list(parts.values()), 2).cpu().numpy()
        measured = dict(
            zip(parts, np.split(on_host, list(accumulate(widths[:-1])), 2), strict=True)
        )
        for name, sampler in self._samplers.items():
            sampler.review(frames, sightings, measured[name])
        return measured
