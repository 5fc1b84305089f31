import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from rcd_dist import InputError, load_results
from rcd_dist.results import folder as folders
from rcd_dist.results.dataset import PlannedRuns, assemble
from rcd_dist.results.record import Record
from rcd_dist.storage.location import Location


def planned_runs_of(count):
    return PlannedRuns("test", "", {}, [{"run_id": str(index)} for index in range(count)], {})


def record(index, start=0, length=1, host="a", status="converged"):
    return Record(str(index), {}, {"status": status, "host": host, "finished_at": start + length}, start, {})


@given(
    st.lists(st.tuples(st.integers(0, 20), st.integers(1, 9), st.sampled_from("ab")), min_size=1, max_size=9)
)
def test_concurrent_runs_is_the_busiest_moment_on_the_host(spans):
    records = {str(index): record(index, *span) for index, span in enumerate(spans)}
    expected = [
        max(
            sum(start <= moment < start + length and host == own_host for start, length, host in spans)
            for moment in range(own_start, own_start + own_length)
        )
        for own_start, own_length, own_host in spans
    ]
    assert list(assemble(planned_runs_of(len(spans)), records).concurrent_runs.values) == expected


@pytest.mark.parametrize("finished", [0, 1, 2])
def test_pending_rows_survive_the_disk(finished):
    dataset = assemble(planned_runs_of(2), {str(index): record(index, 1.7e9) for index in range(finished)})
    folders.ResultsFolder(Location.of("out")).write_dataset(dataset)
    stored = xr.open_zarr("out/results.zarr", consolidated=False).load()
    xr.testing.assert_equal(stored, dataset)
    assert np.isnat(stored.finished_at.values).sum() == (stored.status == "pending").sum() == 2 - finished


def test_a_late_failure_does_not_replace_a_finished_run():
    folder = folders.ResultsFolder(Location.of("out"))
    folder.write_record(record(0))
    folder.write_record(record(0, status="failed"))
    assert folder.read_records() == {"0": record(0)}


def test_a_failed_write_leaves_the_old_dataset():
    folder, good = folders.ResultsFolder(Location.of("out")), assemble(planned_runs_of(1), {})
    folder.write_dataset(good)
    with pytest.raises(TypeError):
        folder.write_dataset(good.assign_attrs(unwritable=object()))
    xr.testing.assert_equal(load_results("out"), good)
    assert folder.location.names() == ["results.zarr"]


def test_a_newer_record_is_an_error_and_not_a_run_to_do_again(monkeypatch):
    folder = folders.ResultsFolder(Location.of("out"))
    with monkeypatch.context() as future:
        future.setattr(folders, "_RECORD_VERSION", 3)
        folder.write_record(record(0))
    with pytest.raises(InputError, match="format version 3"):
        folder.read_records()
