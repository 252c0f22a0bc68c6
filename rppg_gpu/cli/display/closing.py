"""What a command prints when its run ends."""

import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from math import isfinite
from pathlib import Path

from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from rppg_gpu.inputs.files import natural_order
from rppg_gpu.remote import address
from rppg_gpu.results import Result, Status
from rppg_gpu.run import RunOutcome

MAX_ROWS = 24
_HEADERS = ("video", "face", "method", "status", "bpm", "conf.", "br./min")
_FIGURES_WIDTH = 50
_URGENCY = {Status.UNREADABLE: 0, Status.PARTIAL: 1, Status.OK: 3}


def show_outcome(outcome: RunOutcome, out: Path) -> None:
    """Print the rows, or in a long run those that most need attention, and then the totals."""
    rows = sorted(outcome.results, key=lambda row: (natural_order(row.video), row.face, row.method))
    shown = rows
    if len(rows) > MAX_ROWS:
        shown = sorted(rows, key=lambda row: _URGENCY.get(row.status, 2))[: MAX_ROWS // 2]
    if shown:
        show_table(_HEADERS, (_cells(row, _name_width()) for row in shown))
    if len(shown) < len(rows):
        say(f"... and {len(rows) - len(shown):,} more rows")
    for line in dict.fromkeys(filter(None, map(_trouble, shown))):
        say(line)
    causes = {row.video: row.fallback for row in outcome.results if row.fallback}
    for line in fallbacks(causes.values()):
        say(line)
    say(_totals(outcome))
    say(f"Tables: {address.shown(out, 'summary.csv')}, {address.shown(out, 'windows.csv')}")


def fallbacks(by_video: Iterable[str]) -> list[str]:
    """Say how many videos NVDEC or the GPU was not used for, given each one's cause or ''."""
    causes = Counter(filter(None, by_video))
    if not (videos := causes.total()):
        return []
    lines = [f"  {count:,}: {cause}" for cause, count in causes.most_common()]
    return [f"{videos:,} video{'s' * (videos != 1)} fell back to software decoding:", *lines]


def show_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a plain table. Cells are never read as markup, and never cut off."""
    columns = (Column(header, overflow="fold") for header in headers)
    table = Table(*columns, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*(Text(_printable(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 1000).print(table)


def say(line: str) -> None:
    """Print a line that may hold any file's name."""
    print(_printable(line))


def number(value: float, decimals: int = 1) -> str:
    """Round a figure, and leave an unknown one empty."""
    return f"{value:.{decimals}f}" if isfinite(value) else ""


def _printable(text: str) -> str:
    text = "".join(mark if mark.isprintable() else ascii(mark)[1:-1] for mark in text)
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _name_width() -> int:
    return max(24, Console().width - _FIGURES_WIDTH) if sys.stdout.isatty() else sys.maxsize


def _cells(row: Result, name_width: int) -> list[str]:
    figures = number(row.heart_rate_bpm), number(row.confidence, 2), number(row.breathing_rate_bpm)
    name = row.video if len(row.video) <= name_width else f"...{row.video[3 - name_width :]}"
    return [name, str(row.face), row.method, row.status, *figures]


def _trouble(row: Result) -> str:
    """Give a row's message if it bears on the heart rate."""
    if row.status is Status.OK and "irregular" not in row.message:
        return ""
    is_guessed = isfinite(row.best_guess_bpm) and not isfinite(row.heart_rate_bpm)
    guess = f"{number(row.best_guess_bpm)} bpm, confidence {number(row.best_guess_confidence, 2)}"
    return f"{row.video}: {row.message}" + f" (best guess {guess})" * is_guessed


def _totals(outcome: RunOutcome) -> str:
    counts = Counter(row.status for row in outcome.results)
    rows = ", ".join(f"{counts[status]:,} {status}" for status in Status if counts[status])
    line = f"{outcome.inputs:,} input{'s' * (outcome.inputs != 1)}"
    if outcome.skipped:
        line += f" ({outcome.skipped:,} already done)"
    line += f"; rows: {rows or 'none'}."
    if outcome.frames:
        devices, rate = ", ".join(sorted(set(outcome.devices))), outcome.frames / outcome.wall_s
        line += f" {outcome.frames:,} frames in {outcome.wall_s:.1f} s on {devices}"
        line += f" ({rate:,.0f} frames/s)."
    return line
