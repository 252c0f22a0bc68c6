"""What a run would do, worked out without decoding or writing anything."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from math import prod
from pathlib import Path

from rppg_gpu.digests import traces_digest
from rppg_gpu.errors import UnreadableInput
from rppg_gpu.inputs.discover import is_trace_table
from rppg_gpu.inputs.source import Source
from rppg_gpu.install import install_fault, summary
from rppg_gpu.messages import Task
from rppg_gpu.plan import Config, Plan
from rppg_gpu.resources import usable_cores
from rppg_gpu.store.bucket_output import open_output
from rppg_gpu.store.folder import is_output_file
from rppg_gpu.store.resume import Ledger
from rppg_gpu.video.probe import Timing, probe, retiming

# Bytes, as measured on output folders.
_CELL, _CHEST_CELLS, _SKIN_PATCHES, _FRAME = 12, 16, 51, 38
_METHOD_FRAME, _METHOD, _VIDEO = 16, 4000, 8000


@dataclass(frozen=True)
class Prospect:
    """One input that is left to do.

    Attributes:
        frames: to decode, as its header claims.
        timing: None where stored traces serve, or the input is unreadable.
        fault: why it will be unreadable, or ''.
        warning: about its timing, or ''.
        disk_bytes: that it will add to the output folder, if it shows one face.
        fetch_bytes: to bring from a bucket or an archive. Nothing else is then known of it.
    """

    source: Source
    frames: int = 0
    timing: Timing | None = None
    fault: str = ""
    warning: str = ""
    disk_bytes: int = 0
    fetch_bytes: int = 0


def forecast(
    sources: Sequence[Source], out: Path | None, plan: Plan
) -> tuple[list[Source], list[Prospect]]:
    """Return the inputs of this shard that are done, and the prospects of the others."""
    inputs = [source for source in sources if not is_output_file(source.path)]
    with closing(
        open_output(out or Path(os.devnull, "nowhere"), plan.shard, writes=False)
    ) as output:
        ledger = Ledger(output.path, inputs, plan)
    left = {task.job.key for task in ledger.tasks}
    with ThreadPoolExecutor(usable_cores()) as threads:
        prospects = list(threads.map(lambda task: _prospect(task, plan), ledger.tasks))
    return [source for key, source in enumerate(ledger.sources) if key not in left], prospects


def _prospect(task: Task, plan: Plan) -> Prospect:
    source, methods = task.job.source, task.job.methods
    if task.stored_frames:
        size = len(methods) * (_METHOD + _METHOD_FRAME * task.stored_frames)
        return Prospect(source, disk_bytes=size)
    if remote := source.remote:  # its header is not at hand
        return Prospect(source, fault=remote.fault, fetch_bytes=remote.size_bytes)
    try:
        frames, timing, header_fps = probe(source, plan.ignores_stamps)
    except Exception as error:
        if fault := install_fault(error):
            raise fault from error
        cause = str(error) if isinstance(error, UnreadableInput) else summary(error)
        return Prospect(source, fault=cause, disk_bytes=_VIDEO)
    if timing is Timing.NONE:
        return Prospect(source, fault="has no time stamps: give fps=", disk_bytes=_VIDEO)
    recipes = {traces_digest(plan.methods[name]): plan.methods[name] for name in methods}.values()
    cells = sum(1 if is_trace_table(source) else _cells(config["regions"]) for config in recipes)
    per_frame = _CELL * cells + _FRAME * len(recipes) + _METHOD_FRAME * len(methods)
    size = _VIDEO + _METHOD * len(methods) + per_frame * frames
    return Prospect(source, frames, timing, "", retiming(source) if header_fps else "", size)


def _cells(regions: Config) -> int:
    """Count the colours that a choice of regions keeps of a frame."""
    is_single = regions.get("pooled") or "centres" in regions
    on_face = 1 if is_single else prod((regions.get("rows", 8), regions.get("columns", 6)))
    if regions["_target_"].endswith(".SkinPatches"):
        on_face += _SKIN_PATCHES  # which are kept beside the default grid
    return on_face + _CHEST_CELLS * bool(regions.get("chest"))
