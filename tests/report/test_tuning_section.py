"""What reports and the terminal say about tunings and failures."""

import pytest
from datasets import dataset_of, run, tuned_runs
from matplotlib.figure import Figure

from rcd_dist.report.analysis.comparison import Comparison
from rcd_dist.report.analysis.scaling import scaling, swept_numbers
from rcd_dist.report.analysis.standings import standings
from rcd_dist.report.sections.paper import paper_section
from rcd_dist.report.sections.tuning import tuning_section
from rcd_dist.report.terminal_summary import remarks, summary_table, tracebacks

TRIALS = [
    (0.1, 3, "diverged"),
    (0.5, 1, "failed"),
    (50, 60, "max_iter"),
    (2, 10, "converged"),
    (4, 27, "converged"),
]
SUMMARY = (
    "dc mu=tuned on m: best at mu=2. 5 trials took 1 s and 100 iterations, 5 times the iterations of one "
    "final run."
)


def section_of(runs, plots=6):
    [section] = tuning_section(Comparison(dataset_of(runs, mu="real")), plots)
    return section


def cells_of(table):
    return {str(column.header): [str(cell) for cell in column.cells] for column in table.columns}


def test_the_cost_of_a_tuning_by_hand():
    section = section_of(tuned_runs(TRIALS, 2))
    assert section.paragraphs[1:] == [SUMMARY]
    assert section.parts[0].rows == [
        ["m", "dc mu=tuned", "mu=2", "5", "2", "1", "iterations", "100", "20", "5"]
    ]
    assert tuning_section(Comparison(dataset_of([run("a", 1)])), 6) == []


def test_each_kind_of_trial_has_its_own_mark():
    [[draw]] = section_of(tuned_runs([*TRIALS, (9, 40, "small_change")], 2)).parts[1].panels
    draw(ax := Figure().subplots())
    assert {line.get_label(): line.get_xydata().tolist() for line in ax.lines} == {
        "converged": [[2, 10], [4, 27]],
        "ended by ftol": [[9, 40]],
        "cut short": [[50, 60]],
        "diverged": [[0.1, 1]],
        "failed or ended unsolved": [[0.5, 1]],
        "chosen": [[2, 0], [2, 1]],
    }
    assert len({line.get_marker() for line in ax.lines}) == 6
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "linear")


@pytest.mark.parametrize(
    ("trials", "best", "words"),
    [
        (TRIALS[3:], 2, "best mu is the lowest that was tried"),
        (TRIALS[:2] + TRIALS[3:4], 2, "best mu is the highest that was tried"),
        (TRIALS[:3], 50, "no trial converged"),
        (TRIALS[3:], None, "best so far at mu=2."),
        (TRIALS[:3], None, "no best yet."),
        ([*TRIALS[:3], (2, 10, "small_change")], 2, "best at mu=2."),
    ],
)
def test_the_last_word_on_a_tuning(trials, best, words):
    assert words in section_of(tuned_runs(trials, best)).paragraphs[-1]


def test_many_tunings_stay_bounded():
    runs = [row for k in range(23) for row in tuned_runs(TRIALS[3:], 2, 1, matrix=f"m{k}")]
    section = section_of(runs, plots=2)
    assert (len(section.parts[0].rows), len(section.parts), len(section.paragraphs)) == (23, 3, 9)
    lines = list(remarks(Comparison(dataset_of(runs, mu="real"))))
    assert sum(line.startswith("Tuned") for line in lines) == 20
    assert lines[-1].startswith("3 more tunings")


def test_trials_are_not_ranked_or_summarised():
    dataset = dataset_of([*tuned_runs(TRIALS, 2), run("a", 0.15)], mu="real")
    table = standings(Comparison(dataset))
    assert table[["the solver", "finished", "seconds"]].to_numpy().tolist() == [
        ["a", 1, 0.15],
        ["dc mu=tuned", 2, 0.2],
    ]
    cells = cells_of(summary_table(Comparison(dataset)))
    assert (cells["status"][1], cells["iter."][1]) == ("2 converged", "20")
    counts, tuned, failed = remarks(Comparison(dataset))
    assert counts.startswith("sweep: 3 runs: 3 converged. 5 trials: 2 converged, ")
    assert tuned == f"Tuned: {SUMMARY}"
    assert failed.endswith(f"(trial {1:024x})")
    only_trials = dataset.where(dataset.role == "trial", drop=True)
    assert summary_table(Comparison(only_trials)).row_count == 0
    assert "best so far at mu=2" in list(remarks(Comparison(only_trials)))[1]


def test_a_tuned_setting_is_not_swept():
    runs = [row for n in (10, 20) for row in tuned_runs(TRIALS, n / 10, matrix=f"m{n}", n=n)]
    comparison = Comparison(dataset_of(runs, mu="real"))
    assert swept_numbers(comparison) == ["n"]
    assert scaling(comparison, "n").fits["points"].to_dict() == {("files", "dc mu=tuned"): 2}


def test_the_papers_table_tells_labelled_and_tuned_solvers_apart():
    shared = {"matrix": "mesh", "generator": "random_regular", "p": 10}
    runs = [run("Ours", 1, step="paper", **shared) | {"solver": "2cd"}]
    for label, tuned in {"Theirs": "", "Patient": "", "Best": "mu_per_n"}.items():
        runs.append(run(label, 1, mu_per_n=2, tuned=tuned, **shared) | {"solver": "dc"})
    dataset = dataset_of(runs, "table1", generator="text", p="count", step="text", mu_per_n="real")
    [section] = paper_section(Comparison(dataset))
    assert list(section.parts[0].frame["Method"]) == [
        "2-CD",
        "DC 2n: Patient",
        "DC 2n: Theirs",
        "DC 2n, tuned",
    ]


@pytest.mark.parametrize(("names", "shown"), [(["value", "b", "c"], 3), (["value", "b", "c", "d"], 0)])
def test_the_table_shows_a_few_metrics(names, shown):
    kinds = dict.fromkeys(names, "real") | {f"trace_{name}": "trace" for name in names}
    runs = [run("a", 1, seed, **dict.fromkeys(names, value)) for seed, value in enumerate([1, 9, 2])]
    cells = cells_of(summary_table(Comparison(dataset_of(runs, **kinds))))
    assert list(cells.items())[6:] == [(name, ["", "2"]) for name in names[:shown]]
    assert cells["eigenvalue"][1] == "2.7182816"


def test_each_distinct_traceback_is_shown_once():
    def failure(seed, line, frames=1):
        text = "Traceback:\n" + f'  File "a.py", line {line}\n' * frames + f"ValueError: {seed}\n"
        return run("a", None, seed, "failed", traceback=text, run_id=f"id{seed}")

    runs = [failure(0, 7), failure(1, 7), failure(2, 8, frames=500), run("a", None, 3, "failed")]
    lines = list(tracebacks(Comparison(dataset_of([*runs, failure(4, 9), failure(5, 10)])), "my results"))
    assert lines[:5] == [
        "The traceback of a on m, seed 0 and 1 other run:",
        "Traceback:",
        '  File "a.py", line 7',
        "ValueError: 0",
        "To debug it: rcd replay 'my results' id0 --pdb",
    ]
    assert [line for line in lines if line.startswith("Value")] == [f"ValueError: {k}" for k in (0, 2, 4)]
    assert "  ... 462 more lines" in lines
    assert lines[-1].startswith("1 more traceback left out")
