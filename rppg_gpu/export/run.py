"""Export inputs into a folder, doing only what the folder still lacks."""

import json
import logging
import shutil
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

from rppg_gpu.digests import constants
from rppg_gpu.errors import require
from rppg_gpu.evaluation.labels import Label
from rppg_gpu.executors.choice import open_executor
from rppg_gpu.executors.process import WorkerProcess
from rppg_gpu.executors.schedule import Schedule
from rppg_gpu.executors.supervisor import supervise
from rppg_gpu.export import labels
from rppg_gpu.export.folder import Exported, ExportFolder
from rppg_gpu.export.order import Order
from rppg_gpu.forms import Form, Kind
from rppg_gpu.inputs.discover import is_trace_table
from rppg_gpu.inputs.source import Source
from rppg_gpu.messages import Advanced, Arrays, Finished, Job, Ready, Task
from rppg_gpu.plan import Plan
from rppg_gpu.results import Status
from rppg_gpu.run import PROGRESS_EVERY_S, RunOutcome
from rppg_gpu.store.fingerprints import fingerprint, slot_of, slots_of

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Input:
    source: Source
    label: Label | None
    record: Exported


def export(
    sources: Sequence[Source],
    known: Mapping[str, Label],
    out: Path,
    plan: Plan,
    form: Form,
    progress: Callable[[RunOutcome], None] = lambda outcome: None,
    first_worker: WorkerProcess | None = None,
) -> tuple[RunOutcome, list[Exported]]:
    """Write the chunks of every input of the plan's shard, and return what became of each.

    Args:
        sources: the inputs of all shards.
        known: the labels of those that have one, by name.
        out: created once the settings have proved valid.
        plan: of one method, whose tracker aligns the crops.
        form: of the chunks.
        progress: called often, with the outcome so far.
        first_worker: one that was started earlier, to hide the time of its imports.

    Raises:
        UsageError: for wrong settings, or a folder that cannot be used.
    """
    started, folder = time.perf_counter(), ExportFolder(out.absolute())
    settings = _settings(plan, form)
    _check(folder, settings, plan, form)
    slots = slots_of(plan.shard)
    ours = [source for source in sources if slot_of(source.name) in slots]
    done, inputs, tasks = _compare(folder, ours, known, plan)
    outcome = RunOutcome(len(ours), len(done))
    drafts, schedule = folder.drafts(plan.shard), Schedule(tasks)
    weight = schedule.weight

    # The workers end before the folder is let go, which clears their drafts.
    with ExitStack() as holding, ExitStack() as working:
        if tasks:
            executor = open_executor(plan, len(tasks), first_worker, Order(form, drafts))
            working.enter_context(closing(executor))
        else:
            holding.enter_context(folder.writing(settings, plan.shard))
        for event in supervise(executor, schedule) if tasks else ():
            wall_s = time.perf_counter() - started
            if isinstance(event, Ready):
                if not outcome.devices:
                    holding.enter_context(folder.writing(settings, plan.shard))
                    outcome.stage_s["startup"] = wall_s
                outcome.devices.append(event.device)
            elif isinstance(event, Advanced):
                outcome.frames += event.frames
            elif isinstance(event, Finished):
                _commit(folder, drafts, inputs[event.key], event, form)
                outcome.finished += 1
            if isinstance(event, Finished) or wall_s > outcome.wall_s + PROGRESS_EVERY_S:
                outcome.done, outcome.wall_s = 1 - schedule.weight / weight, wall_s
                progress(outcome)
    outcome.wall_s = time.perf_counter() - started
    return outcome, [*done, *(each.record for each in inputs)]


def _settings(plan: Plan, form: Form) -> dict[str, Any]:
    """Return all that shapes the chunks, as JSON gives it back."""
    sections = {key: plan.configs[0][key] for key in ("decoder", "faces", "tracker")}
    return json.loads(json.dumps({"form": asdict(form)} | constants(sections)))


def _check(folder: ExportFolder, settings: dict[str, Any], plan: Plan, form: Form) -> None:
    require(len(plan.methods) == 1, f"an export takes one method, got {', '.join(plan.methods)}")
    require(
        Kind.RANGE in form.kinds or "input" not in str(folder.path),
        f"rPPG-Toolbox finds a label by replacing `input` in a chunk's whole path, so "
        f"{folder.path} cannot be used; choose a folder without that word",
    )
    folder.check(settings)


def _compare(
    folder: ExportFolder, sources: Sequence[Source], known: Mapping[str, Label], plan: Plan
) -> tuple[list[Exported], list[_Input], list[Task]]:
    """Return the records that still hold, and the other inputs with a task for each."""
    before = {record.video: record for record in folder.records()}
    done, inputs, tasks = [], list[_Input](), []
    for source in sources:
        label, old, now = known.get(source.name), before.get(source.name), fingerprint(source)
        prints = [now.digest, _digest(label)]
        if old and old.chunks and now.error:
            # A disk that is not mounted must not cost the work that was done on it.
            log.warning("%s: %s; its earlier chunks are kept", source.name, now.error)
            done.append(old)
        elif old and old.fingerprint == prints and old.status != Status.UNREADABLE:
            done.append(old)
        else:
            tasks.append(Task(Job(len(inputs), source, tuple(plan.methods), now.size_bytes)))
            record = Exported(source.name, prints, label.subject if label else "")
            inputs.append(_Input(source, label, record))
    return done, inputs, tasks


def _digest(label: Label | None) -> str:
    if label is None:
        return ""
    facts = json.dumps([label.subject, label.problem]).encode()
    if reference := label.reference:
        rate = [reference.rate_bpm.time_s, reference.rate_bpm.value] if reference.rate_bpm else []
        facts += (
            np.concatenate([reference.waveform, reference.beat_time_s, *rate]).round(5).tobytes()
        )
    return sha256(facts).hexdigest()[:16]


def _commit(folder: ExportFolder, drafts: Path, one: _Input, event: Finished, form: Form) -> None:
    record, reading, chunks = one.record, event.reading, []
    faces = next(iter(reading.traces.values())) if reading else []
    if reading is None:
        record.status, record.message = Status.UNREADABLE, event.results[0].message
    elif is_trace_table(one.source):
        record.status, record.message = (
            Status.UNREADABLE,
            "it is a table of traces, with no pictures",
        )
        faces = []
    else:
        record.frames, record.fallback = reading.frames, reading.fallback
        record.fps = (
            round(reading.frames / reading.duration_s, 3) if reading.duration_s > 0 else None
        )
        record.status, record.message = Status.NO_FACE, "no face was found"
        if faces:
            chunks = _labelled(one, faces[0], drafts / str(faces[0]["folder"]), form)
        if reading.damage:
            record.status = Status.PARTIAL
        record.message = "; ".join(filter(None, (reading.damage, record.message, reading.note)))
    folder.commit(record, chunks)
    for face in faces:
        shutil.rmtree((drafts / str(face["folder"])).parent)


def _labelled(
    one: _Input, face: Arrays, drafts: Path, form: Form
) -> list[tuple[Path, np.ndarray | None]]:
    """Pair a face's drafts with their labels, and say in the record what is left out and why."""
    record, time_s, starts = one.record, face["time_s"], dict(enumerate(face["starts"].tolist()))
    notes, label = [], None
    if not starts:
        longest = np.diff(np.flatnonzero(~face["linked"]), prepend=-1).max()
        notes.append(
            f"a chunk needs {form.frames} frames, and the face was seen in {longest} in a row"
        )
    elif len(time_s) < record.frames:
        notes.append(f"the face was not seen in {record.frames - len(time_s):,} frames")
    if one.label and (reference := one.label.reference):
        record.label = labels.origin_of(reference)
        label = labels.scaled(labels.pulse_at(reference, time_s), face["linked"], form.label)
        bare = [k for k, at in starts.items() if np.isnan(label[at : at + form.frames]).any()]
        notes += [f"the reference does not cover {len(bare)} of {len(starts)} chunks" * bool(bare)]
        notes += [labels.NOTES[record.label]]
        starts = {number: start for number, start in starts.items() if number not in bare}
    elif one.label:
        notes.append(
            f"no labels: {one.label.problem or '; '.join(one.label.notes) or 'no reference'}"
        )
    record.status = Status.OK if starts else Status.TOO_SHORT
    record.message = "; ".join(filter(None, notes))
    record.start_s = [round(float(time_s[start]), 6) for start in starts.values()]
    return [
        (drafts / f"{number}.npy", None if label is None else label[start : start + form.frames])
        for number, start in starts.items()
    ]
