"""`rcd pack` and `rcd diff`."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from rcd_dist.base.terminal import counted, make_console, say
from rcd_dist.cli.options import Out

if TYPE_CHECKING:
    import xarray as xr

    from rcd_dist.report.analysis.differences import Differences

_MOST_LISTED = 20


def pack(
    out: Out,
    file: Annotated[str, Argument(metavar="FILE.zip", help="The archive to write.")],
    hashes: Annotated[bool, Option("--hashes", help="Hold only the hashes of the input files.")] = False,
) -> None:
    """Write one archive with a sweep's workflow, code, inputs and results. `rcd run` repeats it."""
    from rcd_dist.base.progress import Display
    from rcd_dist.storage.location import Location
    from rcd_dist.sweep import packing

    packing.pack(Location.of(out), Location.of(file), not hashes, Display().say)
    say(make_console(stderr=True), f"Wrote {Location.of(file)}.")


def diff(
    first: Annotated[str, Argument(metavar="OUT1", help="A sweep's folder or URL, or its archive.")],
    second: Annotated[str, Argument(metavar="OUT2", help="The one to compare with it.")],
) -> None:
    """Say which runs of two sweeps have the same numbers, and how their times compare."""
    from rcd_dist.report.analysis.differences import differences

    found, console = differences(_loaded(first), _loaded(second)), make_console()
    for line in _lines(found, (first, second)):
        say(console, line)
    if not found.are_none:
        raise Exit(1)


def _loaded(out: str) -> "xr.Dataset":
    from rcd_dist.results.folder import load_results
    from rcd_dist.sweep.archive import is_archive, original_results

    with TemporaryDirectory() as folder:
        return load_results(original_results(out, Path(folder)) if is_archive(out) else out)


def _lines(found: "Differences", names: tuple[str, str]) -> Iterator[str]:
    import numpy as np

    def described(run: Any) -> str:
        return f"{run['solver_label']} on {run['the problem']}, seed {run['seed']}"

    def listed(title: str, lines: list[str]) -> Iterator[str]:
        if lines:
            yield from (
                f"{title}: {counted(len(lines), 'run')}.",
                *(f"  {line}" for line in lines[:_MOST_LISTED]),
            )
        if len(lines) > _MOST_LISTED:
            yield f"  and {len(lines) - _MOST_LISTED:,} more"

    pairs = found.pairs.assign(same=found.pairs["the changes"].map(len) == 0)
    yield f"The same numbers: {counted(int(pairs['same'].sum()), 'run')}."
    changed = (
        pairs[~pairs["same"]].sort_values("largest change", ascending=False, kind="stable").to_dict("records")
    )
    title = "Changed, with the relative change in brackets"
    yield from listed(title, [f"{described(run)}: {'; '.join(run['the changes'])}" for run in changed])
    for name, runs in zip(names, found.unpaired, strict=True):
        yield from listed(f"Only in {name}", [*map(described, runs.to_dict("records"))])
    if found.uncompared:
        yield f"Not compared, as only one sweep has them: {', '.join(found.uncompared)}."
    if (pairs["status"] == "timeout").any():
        yield "A run that its timeout has ended depends on the machine's speed."
    if len(pairs):
        yield f"By solver, with the time in {names[1]} over that in {names[0]} (geometric mean and range):"
    for (old, new), runs in pairs.groupby(["solver_label", "other label"], sort=False):
        ratios = runs.loc[runs["time ratio"].between(0, np.inf, "neither"), "time ratio"]
        times = f"time {np.exp(np.log(ratios).mean()):.3g} ({ratios.min():.3g} to {ratios.max():.3g})"
        label = old if old == new else f"{old}, now {new}"
        same = f"{runs['same'].sum():,} of {len(runs):,} the same"
        yield f"  {label}: {same}; {times if len(ratios) else 'no times'}"
