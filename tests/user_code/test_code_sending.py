"""Sending a user's code to a worker that has never seen it, and reporting its errors there."""

import json
import os
import pickle
import subprocess
import sys
import traceback
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cloudpickle
import numpy as np
import pytest

from rcd_dist.base.plugin_files import PluginFile
from rcd_dist.base.tracebacks import definition_of, describe, format_traceback, picklable_error, plugin_errors
from rcd_dist.errors import InputError
from rcd_dist.plugin import Parameters
from rcd_dist.user_code import receiving
from rcd_dist.user_code.identity import forget_digests, source_identity
from rcd_dist.user_code.sending import pickled, require_picklable

HEAD = (
    "import abc, collections, contextlib, dataclasses, enum, functools, sys, threading, typing"
    "; import numba, pydantic, numpy as np; from rcd_dist.plugin import *\n"
)


def script(source, name="sweep.py"):
    """Run a script whose source starts on line 2, and return its globals."""
    forget_digests()
    (path := Path(name).absolute()).write_text(HEAD + source)
    exec(compile(HEAD + source, path, "exec"), names := {"__name__": "__main__", "__file__": str(path)})
    return names


def sent(value):
    return pickle.loads(pickled(value))


HELPERS = """from __future__ import annotations
import threading, typing, numba
from rcd_dist.plugin import Parameters
Rule = typing.Literal["a", "b"]
UNUSED = threading.Lock()
SCALE = 2.0
@numba.njit(cache=True)
def scaled(x): return SCALE * x
class Shift(Parameters):
    rule: Rule = "a"
"""
SCRIPT = """from __future__ import annotations
import abc, json, sys, xml.dom.minidom
from pathlib import Path
import numpy as np, pydantic, rcd_dist, helpers
from rcd_dist.user_code.identity import forget_digests
from rcd_dist.user_code.sending import pickled
from rcd_dist.user_code.identity import source_identity
from rcd_dist.plugin import *
WEIGHTS = Path(__file__).parent / "weights.txt"
RULES = {"a", "b", "c", "d", ("e", frozenset("fgh"))}
class Settings(helpers.Shift):
    shift: float = Field(0.0, ge=0)
    @pydantic.field_validator("shift")
    @classmethod
    def doubled(cls, shift): return 2 * shift
class Base(Solver):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.is_ready = "a" in RULES and "b" in {"a", "b", "c"} and WEIGHTS.name and xml.dom.minidom.Node
    @abc.abstractmethod
    def step(self): ...
    def advance(self): self.x = self.step() / self.step().sum()
class Power(Base):
    name, parameters = "power", Settings
    def step(self):
        from package.inner import one
        return self.problem.at(self.x).Ax + helpers.scaled(self.settings.shift) * self.x * one()
class Ones(Generator):
    name = "ones"
    def rows(self, start, stop): return np.ones((stop - start, self.n))
class Scaled(ProblemKind):
    name, family = "scaled", "eicp"
    A: Matrix
    def build(self): return rcd_dist.EiCP(helpers.SCALE * self.A)
metric = lambda x: 1 / x
digests = lambda: [source_identity(each)["source"] for each in (Power, Ones, Scaled, metric)]
before = digests()
if sys.argv[1:]:
    rcd_dist.solve(Scaled(A=np.ones((3, 3))).build(), Power, shift=1)
    Path(sys.argv[1]).write_bytes(pickled((Power, Settings(shift=1), Ones(n=3), Scaled, metric)))
    forget_digests()
print(json.dumps([before, digests()]))
"""
WORKER = """
import json, pickle, sys, traceback, rcd_dist
from rcd_dist.user_code.sending import pickled
from rcd_dist.user_code.identity import source_identity
from rcd_dist.base.tracebacks import definition_of, describe
first = pickle.load(open(sys.argv[1], "rb"))
assert pickle.load(open(sys.argv[1], "rb")) == first
Power, settings, ones, Scaled, metric = pickle.loads(pickled(first))  # A detached sweep sends it on.
assert type(settings) is Power.parameters and settings.shift == Power.parameters(shift=1).shift == 2
result = rcd_dist.solve(Scaled(A=ones.rows(0, 3)).build(), Power, shift=1)
digests = [source_identity(each)["source"] for each in (Power, type(ones), Scaled, metric)]
assert not {"helpers", "package"} & set(sys.modules)
try:
    metric(0)
except ZeroDivisionError as error:
    texts = describe(error), "".join(traceback.format_exception(error)), definition_of(Power)
print(json.dumps([result.eigenvalue, digests, *texts]))
"""


def python(*arguments, folder=".", seed=0, text=None):
    environment = os.environ | {"PYTHONHASHSEED": str(seed)}
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, env=environment, input=text, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


@pytest.mark.slow
def test_other_processes_agree_on_the_digests_and_run_the_code_without_its_files(tmp_path):
    for folder, start in (("here", ""), ("moved", "# A comment.\n")):
        Path(folder, "package").mkdir(parents=True)
        Path(folder, "package/__init__.py").write_text("ONE = 1")
        Path(folder, "package/inner.py").write_text("def one():\n from . import ONE\n return ONE")
        Path(folder, "helpers.py").write_text(start + HELPERS)
        Path(folder, "weights.txt").write_text("1")
        Path(folder, "sweep.py").write_text(start + SCRIPT + f"class Unrelated: place = {folder!r}")
    before, after_use = python("sweep.py", tmp_path / "task", folder="here", seed=1)
    assert before == after_use == python("moved/sweep.py", seed=2)[0]
    Path("here").rename("gone")
    eigenvalue, digests, message, trace, place = python("-c", WORKER, "task")
    assert eigenvalue == pytest.approx(6)
    assert digests == before
    assert message == "sweep.py, line 35: ZeroDivisionError: division by zero"
    assert "metric = lambda x: 1 / x" in trace
    assert place == "sweep.py, line 23"


CELLS = """
import json, pickle
from IPython.core.interactiveshell import InteractiveShell
from rcd_dist.user_code.identity import forget_digests
from rcd_dist.user_code.sending import pickled
from rcd_dist.user_code.identity import source_identity
from rcd_dist.base.tracebacks import definition_of, format_traceback
shell, found = InteractiveShell.instance(), []
for cell in ("K = 1\\n\\nclass A:\\n    def f(self):\\n        return 1 / K", "K = 0", "K = 1"):
    shell.run_cell(cell, store_history=True)
    forget_digests()
    A = shell.user_ns["A"]
    try:
        answer = pickle.loads(pickled(A))().f()
    except ZeroDivisionError as error:
        answer = format_traceback(error)
    found.append([source_identity(A), answer])
print(json.dumps([*found, definition_of(A)]))
"""


def test_cells_of_ipython(tmp_path, monkeypatch):
    pytest.importorskip("IPython")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    first, edited, restored, place = python("-", text=CELLS)
    assert first == restored == [first[0], 1.0]
    assert edited[0] != first[0]
    assert 'File "Cell In[1]", line 5, in f\n    return 1 / K' in edited[1]
    assert place == "Cell In[1], line 3"


@pytest.mark.parametrize(
    "source",
    [
        "@functools.cache\ndef f(n): return 7 if n == 0 else f(n - 1)\nit = lambda: f(3)",
        "class C:\n @functools.cached_property\n def p(self): return 7\nit = lambda: C().p",
        "@functools.singledispatch\ndef f(a): pass\nf.register(int, lambda a: 7)\nit = lambda: f(1)",
        "@contextlib.contextmanager\ndef c(): yield 7\ndef it():\n with c() as x: return x",
        "def make():\n n = 6\n def add():\n  nonlocal n\n  n += 1\n return lambda: add() or n\nit = make()",
        "def make():\n def f(n=3): return f(n - 1) if n else 7\n return f\nit = make()",
        "def start():\n global K\n K = 7\nit = lambda: start() or K",
        "class C:\n __slots__ = ('k',)\n def __call__(self): return self.k\nit = C()\nit.k = 7",
        "@dataclasses.dataclass(frozen=True)\nclass C:\n a: int\n"
        " b: list = dataclasses.field(default_factory=list)\nc = C(1)\n"
        "it = lambda: repr(c) and dataclasses.replace(c, a=7).a + len(C(1).b)",
        "class C(typing.NamedTuple):\n a: int\n b: int = 6\nc = C(1)\nit = lambda: c.a + C(0).b",
        "class E(enum.IntEnum):\n A = 6\n def f(self): return self + 1\ne = E.A\n"
        "it = lambda: e is E(6) and e.f()",
        "class E(enum.Enum):\n A = 3, 4\n def __init__(self, a, b): self.c = a + b\nit = lambda: E.A.c",
        "T = typing.TypeVar('T')\nclass C(typing.Generic[T]): k = 7\nclass D(C[int]): pass\nit = lambda: D.k",
        "class D(typing.TypedDict): a: int\nit = lambda: D(a=7)['a']",
        "class B:\n all = {}\n def __init_subclass__(cls): B.all[cls.name] = cls\n"
        "class C(B): name, k = 'c', 7\nit = lambda: B.all['c'].k",
        "class P(Parameters):\n a: int = 1\n _b: int = 6\n @pydantic.model_validator(mode='after')\n"
        " def v(self): return self\nit = lambda: P().a + P()._b",
        "def make():\n lock = threading.Lock()\n class P(Parameters): a: int = 7\n return P\n"
        "P = make()\nit = lambda: P().a",
        "LOCK, K = threading.Lock(), 7\ndef f(): return K\nit = lambda: eval('f()')",
        "@numba.njit\ndef f(n=2): return 7 if n == 0 else f(n - 1)\nit = lambda: f(2)",
        "K = 0.5\n@numba.njit('i8(f8)')\ndef f(x): return x + K\nit = lambda: f(7)",
        "@numba.vectorize(['i8(i8)'])\ndef f(x): return x + 1\nit = lambda: f(np.array([6]))[0]",
        "@numba.experimental.jitclass([('a', numba.int64)])\nclass C:\n def __init__(s): s.a = 7\n"
        "it = lambda: C().a",
        "from scipy.special import cbrt\nfrom random import randint\nit = lambda: cbrt(343) * randint(1, 1)",
    ],
)
def test_a_copy_does_what_the_original_would(source):
    it = script(source)["it"]
    copy = sent(it)
    assert copy is not it
    assert copy() == 7
    identity = source_identity(it)
    assert source_identity(sent(it)) == identity


KIND = "K, CALLS = 1, []\nclass Kind(ProblemKind):\n n: int\n def build(self): return CALLS.append(0) or K\n"


def test_copies_share_nothing_with_the_original_or_with_an_earlier_version():
    names, registry = script(KIND + "count = lambda: len(CALLS)"), cloudpickle.list_registry_pickle_by_value()
    kind, build = names["Kind"](n=1), names["Kind"].build
    first, again = sent(kind), sent([0, kind])[1]
    assert first == again != kind
    assert (first.build(), sent(names["count"])(), names["CALLS"]) == (1, 1, [])
    names["K"] = 2
    forget_digests()
    edited = sent(kind)
    assert edited != first
    assert (first.build(), edited.build(), kind.build()) == (1, 2, 2)
    assert names["Kind"].build is build
    assert source_identity(type(first)) != source_identity(type(edited)) == source_identity(type(kind))
    assert cloudpickle.list_registry_pickle_by_value() == registry


def test_threads_that_load_a_class_at_once_get_the_same_whole_class():
    task = pickled(script(KIND)["Kind"])
    with ThreadPoolExecutor(8) as pool:
        kinds = list(pool.map(lambda _: pickle.loads(task)(n=1), range(32)))
    assert len(set(kinds)) == kinds[0].build() == 1


def test_only_the_copy_of_a_numba_function_gets_bounds_checks():
    names = script("@numba.njit\ndef f(x): return x[3]\ng = numba.njit(boundscheck=False)(f.py_func)")
    with pytest.raises(IndexError):
        sent(names["f"])(np.zeros(9)[:2])
    assert names["f"].targetoptions.get("boundscheck") is None
    assert sent(names["g"]).targetoptions["boundscheck"] is False


def test_a_plugin_files_functions_are_taken_from_its_module():
    plugin = PluginFile("mine.py", "STATE = []\ndef f(): pass\ng = lambda: STATE").load()
    assert b"STATE = []" in pickled(plugin.f)
    assert sent(plugin.f) is plugin.f
    assert sent(plugin.g)() is plugin.STATE


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("L = threading.Lock()\ndef f(): return L\nclass it:\n def g(self): f()", "line 3: the global L"),
        ("with open(__file__) as F: it = lambda: F", r"line 2: the global F .*it is an open file"),
        ("class it:\n locks = [threading.Lock()]\n def f(self): pass", "line 2: the attribute locks"),
        ("class C:\n def __call__(self): pass\nit = C()\nit.lock = threading.Lock()", "the attribute lock"),
        ("def make(lock): return lambda: lock\nit = make(threading.Lock())", "line 2: the variable lock"),
        ("it = functools.partial(lambda a: a, threading.Lock())", "line 2: an argument of the partial"),
        (
            "class E(Exception):\n def __init__(self, a, b): super().__init__()\ne = E(1, 2)\nit = lambda: e",
            "5",
        ),
    ],
)
def test_what_cannot_be_sent_is_named(source, cause):
    with pytest.raises(InputError, match=rf"^sweep\.py, .*{cause}.* Create it inside"):
        require_picklable(script(source)["it"])


def test_a_worker_with_another_python_refuses_compiled_code():
    with pytest.raises(InputError, match=r"compiled by Python 3\.10, .* Use the same version"):
        receiving.load((3, 10), b"")


def error_of(function, *arguments):
    try:
        function(*arguments)
    except Exception as error:
        return error
    raise AssertionError("it did not fail")


def test_only_the_lines_of_sent_functions_travel_and_without_credentials():
    names = script("# private\ndef it():\n 1 / 0  # password = 'hunter2hunter2'\n# private")
    assert b"private" not in pickled(names["it"])
    assert b"hunter2" not in pickled(names["it"])
    assert "1 / 0  # password = '***'" in "".join(traceback.format_exception(error_of(sent(names["it"]))))


def test_the_line_that_starts_the_sweep_is_not_blamed():
    names = script("def metric(): return 1 / 0\ndef main(run): run()")
    source_identity(names["metric"])

    def guarded(function):
        with plugin_errors():
            names["main"](function)

    ours = error_of(guarded, {}.popitem)
    assert type(ours) is KeyError
    assert str(picklable_error(ours)).startswith("KeyError")
    theirs = error_of(guarded, names["metric"])
    assert type(theirs) is InputError
    assert str(theirs) == "sweep.py, line 2: ZeroDivisionError: division by zero"


def test_numbas_errors_name_the_line_of_the_script():
    copy = sent(script("@numba.njit\ndef f(x):\n return x.absent")["f"])
    assert describe(error_of(copy, 1)).startswith("sweep.py, line 4: TypingError: Unknown attribute 'absent'")


def test_a_class_with_no_method_has_a_definition():
    class Plain(Parameters):
        step: int = 1

    line = sys._getframe().f_lineno - 3
    assert definition_of(sent(Plain)).endswith(f"test_code_sending.py, line {line}")


def test_a_traceback_starts_at_the_users_code_and_is_bounded():
    source = "def f(text):\n try: 1 / 0\n except Exception as error: raise ValueError(text) from error"
    f = PluginFile("plugins/mine.py", source).load().f
    text = format_traceback(error_of(f, "https://me:hunter2@host/"))
    assert [line for line in text.splitlines() if "File" in line] == [
        '  File "plugins/mine.py", line 2, in f',
        '  File "plugins/mine.py", line 3, in f',
    ]
    assert "ZeroDivisionError" in text
    assert text.endswith("ValueError: https://***@host/\n")
    long = format_traceback(error_of(f, "word " * 9000 + "end"))
    assert len(long) <= 8000
    assert long.startswith("Traceback")
    assert long.endswith("end\n")
    assert "in error_of" in format_traceback(error_of({}.popitem))
