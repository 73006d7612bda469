"""What a run tells its user: lines and a progress bar on standard error, or JSON on standard output."""

import dataclasses
import json
import re
import sys
import time
from collections import Counter
from collections.abc import Collection
from typing import Any, Self

from pixfold.batch import job as reasons
from pixfold.batch.job import Job, Outcome, Task, Totals
from pixfold.cli import text
from pixfold.container.mending import MENDED

_DONE = {
    "compress": "compressed",
    "decompress": "restored",
    "verify": "verified",
    "repair": "repaired",
    "recompress": "recompressed",
}
_SKIPPED = {"repair": "not damaged", "recompress": "already as asked"}
_LEFT = {
    reasons.NOT_AN_IMAGE: "other file",
    reasons.HOLDER: "other file",
    reasons.NOT_COMPRESSED: "uncompressed file",
    reasons.COMPRESSED: ".pxf file",
    reasons.NOT_SELECTED: "unselected item",
    reasons.LINK: "link",
    reasons.SPECIAL: "special file",
    reasons.HARD_LINKED: "hard-linked file",
    reasons.OWNED: "program folder",
    reasons.TOO_LITTLE: "hard-to-shrink file",
    reasons.MANIFEST: "manifest",
}
_SUFFIXES_NAMED = 5
_MOST_REASONS = 1000  # Any further ones are printed as they come.


class JsonList:
    """One JSON object whose list of files is written as it grows."""

    def __init__(self) -> None:
        self._started = False

    def add(self, item: dict[str, Any]) -> None:
        """Write one file's entry."""
        sys.stdout.write((",\n" if self._started else '{"files": [\n') + json.dumps(item))
        self._started = True

    def close(self, **rest: Any) -> None:
        """End the list, and add these members."""
        members = "".join(f",\n{json.dumps(name)}: {json.dumps(value)}" for name, value in rest.items())
        sys.stdout.write(("\n]" if self._started else '{"files": []') + members + "}\n")
        sys.stdout.flush()


class Report:
    """Collects outcomes. At `verbosity` 0 it prints errors, at 1 also named files and a summary, at 2 every file."""

    def __init__(self, job: Job, verbosity: int, as_json: bool, named: Collection[str]) -> None:
        self.job, self.verbosity = job, verbosity
        self.totals = Totals()
        self._json = JsonList() if as_json else None
        self._summarise, self._named = len(named) > 1, named if len(named) == 1 else ()
        self._estimate: dict[str, float] = {}
        self._kept: Counter[str] = Counter()  # Files kept as plain bytes, by the reason less any sizes in it.
        self._first_kept: dict[str, str] = {}
        self._started = time.monotonic()
        self._bar: Any = None

    def __enter__(self) -> Self:
        if self.verbosity and sys.stderr.isatty() and not (self._json and sys.stdout.isatty()):
            from pixfold.cli.progress import Bar

            self._bar = Bar()
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        if self._bar:
            self._bar.close()
        if self._json and (kind is None or self.totals.files):
            self._json.close(summary=self._summary(complete=kind is None))
        for reason, count in self._kept.most_common():
            others = f"; likewise {text.counted(count - 1, 'other file')}, which -v names" * (count > 1)
            text.say(self._first_kept[reason] + others, "yellow")
        if kind is None and self.verbosity and not self._json and (self._summarise or self._estimate):
            text.say(self._closing_line(), "red" if self.totals.failures else "green")
            if self.totals.left_files:
                text.say(self._left_line())
            if holders := _of_holders(self.totals.left_files):
                text.say(self._holders_line(holders))

    def start(self, files: int, size: int, has_folders: bool) -> None:
        """Learn how much there is to do."""
        self._summarise |= has_folders
        if self._bar:
            self._bar.start(files, size)

    def advance(self, task: Task, share: float) -> None:
        """Note how far one task has come. Any thread may call this."""
        if self._bar:
            self._bar.advance(task, share)

    def add(self, outcome: Outcome, task: Task | None = None) -> None:
        """Count and print an outcome."""
        self.totals.add(outcome)
        if self._bar and task:
            self._bar.finish(task, worked=outcome.status == "done")
        if self._json:
            self._json.add(dataclasses.asdict(outcome) | {"message": text.with_flags(outcome.message)})
        if outcome.status in ("failed", "salvaged"):
            text.complain(outcome.message)
        elif outcome.mended and outcome.message:
            self.warn(f"{outcome.source}: it was damaged, and was mended; {outcome.message}")
        elif outcome.mended and not self.job.in_place:
            what = "it was damaged, but was mended in memory, restored and removed" if outcome.removed else MENDED
            self.warn(f"{outcome.source}: {what}")
        elif outcome.message == reasons.WAS_DAMAGED:
            self.warn(
                f"{outcome.source}: {outcome.message}" + f", and stays as {outcome.earlier}" * bool(outcome.earlier)
            )
        elif self.verbosity > 1 or (self.verbosity and not self._json):
            shown = self.verbosity > 1 or (task is not None and task.named) or outcome.message == reasons.OWNED
            shown |= outcome.source in self._named and outcome.message in (reasons.COMPRESSED, reasons.MANIFEST)
            shown |= outcome.mended or outcome.earlier is not None
            if shown:
                text.say(self._line(outcome))
            if outcome.notes and shown:
                text.say(_kept_line(outcome.source, "; ".join(outcome.notes)), "yellow")
            elif outcome.format != "bytes":
                self._count_reasons(outcome)

    def _count_reasons(self, outcome: Outcome) -> None:
        for reason, note in {re.sub(r"\d+(,\d{3})+", "", note): note for note in outcome.notes}.items():
            if reason in self._kept or len(self._kept) < _MOST_REASONS:
                self._kept[reason] += 1
                self._first_kept.setdefault(reason, _kept_line(outcome.source, note))
            else:
                text.say(_kept_line(outcome.source, note), "yellow")

    def warn(self, message: str) -> None:
        """Print what a user must hear of, however quiet the run."""
        text.say(f"pixfold: {message}", "yellow")

    def estimate(self, size: int, seconds: float, threads: int) -> None:
        """Take a dry run's estimate of the output and the processor time."""
        self._estimate = {
            "bytes_out": size,
            "cpu_seconds": round(seconds, 2),
            "seconds": round(seconds / max(1, threads), 2),
        }

    def _line(self, outcome: Outcome) -> str:
        removed = ", source removed" if outcome.removed else ""
        if outcome.status == "left":
            return f"{outcome.source}: left alone: {outcome.message}"
        if outcome.status == "planned":
            return f"{outcome.source}: would write {outcome.target}"
        if outcome.status == "skipped" and self.job.in_place:
            return f"{outcome.source}: {_SKIPPED[self.job.action]}"
        if outcome.status == "skipped":
            added = f", {outcome.message}" if outcome.message else ""
            return f"{outcome.source}: already {_DONE[self.job.action]} as {outcome.target}{added}{removed}"
        if self.job.action == "verify":
            return f"{outcome.source}: OK"
        if self.job.action == "repair":
            return f"{outcome.source}: repaired"
        sizes = self._sizes(outcome.bytes_in, outcome.bytes_out)
        if self.job.in_place:
            return f"{outcome.source}: {sizes}" + ", and repaired" * outcome.mended
        earlier = f"; the earlier one stays as {outcome.earlier}" if outcome.earlier else ""
        return f"{outcome.source}: {sizes}, {outcome.target}{removed}{earlier}"

    def _sizes(self, before: float, after: float, about: str = "") -> str:
        sizes = f"{text.size(before)} -> {about}{text.size(after)}"
        return f"{sizes} ({text.saving(before, after)})" if self.job.action in ("compress", "recompress") else sizes

    def _closing_line(self) -> str:
        totals, files = self.totals, self.totals.files
        if self._estimate:
            line = f"would {self.job.action} {text.counted(files['planned'], 'file')}"
            sizes = self._sizes(totals.bytes_in, self._estimate["bytes_out"], "about ")
            line += f": {sizes} in about {text.duration(self._estimate['seconds'])}" if files["planned"] else ""
        else:
            line = f"{_DONE[self.job.action]} {text.counted(files['done'], 'file')}"
            line += f": {self._sizes(totals.bytes_in, totals.bytes_out)}" if files["done"] else ""
            line += f" in {text.duration(time.monotonic() - self._started)}"
        others = {
            "with plain bytes kept": totals.kept_plain,
            _SKIPPED.get(self.job.action, "finished before"): files["skipped"],
            "left alone": files["left"],
            "removed": totals.removed,
            "salvaged": files["salvaged"],
            "failed": files["failed"],
        }
        return "; ".join([line, *(f"{count:,} {what}" for what, count in others.items() if count)])

    def _left_line(self) -> str:
        """What was left alone, by kind, the largest first."""
        files: Counter[str] = Counter()
        sizes: Counter[str] = Counter()
        for (reason, suffix), size in self.totals.left_bytes.most_common():
            noun = f"{suffix} file" if suffix and len(files) < _SUFFIXES_NAMED else _LEFT[reason]
            files[noun] += self.totals.left_files[reason, suffix]
            sizes[noun] += 0 if reason == reasons.LINK else size
        kinds = [text.counted(files[noun], noun) + f" ({text.size(size)})" * (size > 0) for noun, size in sizes.items()]
        more = any(reason == reasons.NOT_AN_IMAGE for reason, _ in self.totals.left_files)
        return f"left alone: {', '.join(kinds)}" + "; --all also takes files that are not images" * more

    def _holders_line(self, count: int) -> str:
        kinds = "document, archive or data file" if count == 1 else "documents, archives or data files"
        size = text.size(_of_holders(self.totals.left_bytes))
        return f"among them {count:,} {kinds} ({size}) that may hold pictures; --all or --include takes such files"

    def _summary(self, complete: bool) -> dict[str, Any]:
        totals = self.totals
        counts = {status: totals.files[status] for status in ("done", "skipped", "left", "salvaged", "failed")}
        summary: dict[str, Any] = {"action": self.job.action, "complete": complete, **counts, "removed": totals.removed}
        summary |= {"bytes_in": totals.bytes_in, "bytes_out": totals.bytes_out}
        summary["left_documents"] = _of_holders(totals.left_files)
        summary["seconds"] = round(time.monotonic() - self._started, 3)
        return summary | ({"planned": totals.files["planned"], "estimate": self._estimate} if self._estimate else {})


def _kept_line(source: str, reason: str) -> str:
    return f"{source}: kept as plain bytes: {text.with_flags(reason)}"


def _of_holders(left: Counter[tuple[str, str]]) -> int:
    return sum(amount for (reason, _), amount in left.items() if reason == reasons.HOLDER)
