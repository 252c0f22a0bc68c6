"""`rppg-gpu export DATA -o OUT [--layout toolbox] [key=value ...]`."""

import argparse
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from rppg_gpu.cli.run import add_run_options, head_start
from rppg_gpu.errors import UnreadableInput, require
from rppg_gpu.forms import FORMS, STMAP, Form, form_named
from rppg_gpu.remote.address import address_of

if TYPE_CHECKING:
    from rppg_gpu.evaluation.labels import Label
    from rppg_gpu.export.folder import Exported
    from rppg_gpu.inputs.source import Source
    from rppg_gpu.plan import Plan
    from rppg_gpu.run import RunOutcome

MOST_MESSAGES = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add(
        "data", nargs="+", metavar="DATA", help="a data set or a manifest; or videos with no labels"
    )
    add_run_options(parser)
    add("--layout", choices=("toolbox", "stmap"), default="toolbox", help="crops, or 5 by 5 maps")
    add("--form", metavar="MODEL", help=f"whose crops: {', '.join(FORMS)}; the first by default")
    add("--side", type=int, metavar="PIXELS", help="of a crop, in place of the form's")
    add("--frames", type=int, metavar="N", help="in a chunk, in place of the form's")
    parser.epilog = "Settings are key=value words, such as tracker=fixed device=cuda:1 shard=0/4."


def main(args: argparse.Namespace) -> int:
    """Export, and return the exit status. An unusable reference counts as an input not read."""
    form = _form(args)
    require(
        not address_of(args.out), "an export is written to a disk; copy it to a bucket afterwards"
    )
    with head_start(args) as worker:
        from rppg_gpu.cli.display.progress import showing_progress
        from rppg_gpu.config import make_plan
        from rppg_gpu.export.run import export

        plan = make_plan(args.overrides, args.config_dir)
        sources, labels = _inputs(args.data, args.out, plan)
        try:
            with showing_progress() as progress:
                outcome, records = export(sources, labels, args.out, plan, form, progress, worker)
        except KeyboardInterrupt as stop:
            stop.add_note(f"Finished videos are kept in {args.out}, and the same command resumes.")
            raise
    _show(outcome, records, args.out)
    unread = any(record.status in ("partial", "unreadable") for record in records)
    return int(unread or any(label.problem for label in labels.values()))


def _form(args: argparse.Namespace) -> Form:
    if args.layout == "stmap":
        require(args.form is None, "--form names a kind of crops; leave it out with --layout stmap")
        return STMAP.resized(args.side, args.frames)
    return form_named(args.form or "physnet").resized(args.side, args.frames)


def _inputs(
    data: Sequence[str], out: Path, plan: "Plan"
) -> tuple[list["Source"], dict[str, "Label"]]:
    """Read each argument as `evaluate` does if it is a data set, and else as `run` does."""
    from rppg_gpu.evaluation.readers.recognise import read_data_set
    from rppg_gpu.inputs.discover import find_sources

    sets = [path for path in data if _names_a_data_set(path)]
    sources: dict[str, Source] = {}
    labels: dict[str, Label] = {}
    for found, known in (read_data_set(path) for path in sets):
        sources |= {each.name: each.with_defaults(plan.fps, plan.stream) for each in found}
        labels |= {label.video: label for label in known}
    problems = [label.problem for label in labels.values() if label.problem]
    if problems and not any(label.reference for label in labels.values()):
        raise UnreadableInput(f"no reference can be used, so nothing was exported. {problems[0]}")
    chunks = out.resolve() / "chunks"  # which look like videos, if OUT lies inside DATA
    for source in find_sources([path for path in data if path not in sets], plan.fps, plan.stream):
        if source.path is None or source.path.parent.resolve() != chunks:
            sources.setdefault(source.name, source)
    return list(sources.values()), labels


def _names_a_data_set(place: str) -> bool:
    from rppg_gpu.inputs.remote import outlined

    with suppress(UnreadableInput), outlined(place) as (path, _):
        return _is_data_set(path)
    return False


def _is_data_set(path: Path) -> bool:
    """Tell a data set or a manifest from plain videos, and from lists of them."""
    from rppg_gpu.evaluation.readers.manifest import REFERENCE_NAMES, find_manifest
    from rppg_gpu.evaluation.readers.recognise import has_layout
    from rppg_gpu.inputs.tabular import read_table

    if not path.exists():
        return False
    if (manifest := find_manifest(path)) is None:
        return has_layout(path)
    with suppress(UnreadableInput):
        return (
            manifest != path or read_table(path, REFERENCE_NAMES).find(*REFERENCE_NAMES) is not None
        )
    return False


def _show(outcome: "RunOutcome", records: Sequence["Exported"], out: Path) -> None:
    from rppg_gpu.cli.display.closing import fallbacks, say

    remarked = sorted((each for each in records if each.message), key=lambda each: each.chunks > 0)
    for record in remarked[:MOST_MESSAGES]:
        say(f"{record.video}: {record.status}: {record.message}")
    if (more := len(remarked) - MOST_MESSAGES) > 0:
        say(f"... and {more:,} more, in videos.csv")
    for line in fallbacks(record.fallback for record in records):
        say(line)
    counts = Counter(str(record.status) for record in records)
    chunks = sum(record.chunks for record in records)
    labelled = sum(record.chunks for record in records if record.label)
    line = f"{outcome.inputs:,} input{'s' * (outcome.inputs != 1)}"
    line += f" ({outcome.skipped:,} already done)" * bool(outcome.skipped)
    line += f": {', '.join(f'{count:,} {status}' for status, count in counts.items()) or 'none'}."
    line += f" {chunks:,} chunks, {labelled:,} with labels."
    if outcome.frames:
        line += f" {outcome.frames:,} frames in {outcome.wall_s:.1f} s."
    say(line)
    say(
        f"Tables: {', '.join(str(out / name) for name in ('videos.csv', 'chunks.csv', 'list.csv'))}"
    )
