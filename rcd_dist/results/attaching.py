"""Watching and stopping a sweep that another process runs. Both need only its results folder."""

import time

from rcd_dist.base.progress import Display, Progress
from rcd_dist.errors import OutageError, file_errors
from rcd_dist.results.folder import ResultsFolder
from rcd_dist.results.lease import Holder, holders
from rcd_dist.results.log import log_file
from rcd_dist.storage.location import Location


def find_detached(out: Location, identity: str) -> Holder | None:
    """Return the holder of the lease, if it is a detached sweep of the workflow with this identity."""
    return next((holder for holder in holders(out) if holder.detached == identity), None)


def attach(folder: ResultsFolder, identity: str, display: Display) -> bool:
    """Show a detached sweep's progress until it ends. Return False if there is none, or if it has died."""
    out = folder.location
    if (holder := find_detached(out, identity)) is None:
        display.say(f"The detached sweep in {out} began with another workflow, or with other code or inputs.")
        return False
    display.say(f"Attaching to the sweep in {out}. Ctrl-C leaves it running; `rcd cancel` stops it.")
    with file_errors(f"read {out}"):
        planned = folder.planned_ids()
        with display.bar(
            "Running", len(planned), lambda: Progress(len(planned & folder.ids_with_records()))
        ) as show:
            for is_renewed in holder.watch():
                if is_renewed:
                    show()
        if holder.file.exists():
            display.say("The detached sweep gives no sign of life. Going on from where it stopped.")
            holder.file.remove()
            return False
        if planned - folder.ids_with_records():
            time.sleep(1)  # A background process logs its error just after it has released the lease.
        last_line = (log_file(out).read() or b"").decode(errors="replace").rstrip().rpartition("\n")[2]
    if last_line.startswith("Error: "):
        raise OutageError(f"the detached sweep has stopped: {last_line.removeprefix('Error: ')}")
    display.say(f"The detached sweep has ended. Its log is {log_file(out)}.")
    return True


def describe_activity(out: Location) -> tuple[bool, str]:
    """Return whether a sweep is running in this folder, and a sentence that says so."""
    for holder in (found := holders(out)):
        if holder.is_alive():
            return True, f"The sweep is running{', detached' if holder.detached else ''}: {holder}."
    if any(holder.is_on_worker for holder in found):
        return False, "The sweep is not running: its cluster has gone, or has no workers."
    return False, "The sweep is not running."


def cancel(out: Location) -> bool:
    """Stop the sweep in this folder, and wait until it has written its dataset. Return whether one ran."""
    was_running = False
    with file_errors(f"write to {out}"):
        for holder in holders(out):
            holder.cancellation.write(b"", durable=False)
            was_renewed = any(list(holder.watch()))
            was_running |= was_renewed or not holder.file.exists()
            holder.file.remove()  # A sweep that waits for a worker ends when it finds this gone.
            holder.cancellation.remove()
    return was_running
