"""Which edits to a user's code change the ids of its runs."""

import functools
import hashlib
import itertools
import random
import sys
from pathlib import Path

import numpy as np
import pytest

from rcd_dist.base.plugin_files import PluginFile
from rcd_dist.matrices.generators.base import Generator
from rcd_dist.user_code.identity import forget_digests, source_identity, why_unknown

HEAD = """
import abc, collections, dataclasses, enum, functools, os, re, subprocess, sys, threading, typing
from pathlib import Path
import numba, numpy as np, pandas as pd, scipy.sparse
from pydantic import field_validator
from rcd_dist.plugin import *
"""


@pytest.fixture(autouse=True)
def _local_modules(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield
    sys.modules.pop("beside", None)


def defined(source):
    """Run the source as a notebook would, with no file, and return its `it`."""
    forget_digests()
    exec(HEAD + source, names := {"__name__": "__main__"})
    return names["it"]


def digest(source):
    it = defined(source)
    assert why_unknown(it) is None
    return source_identity(it)["source"]


def versions(source):
    """Return the two sources that `<<old|new>>` stands for."""
    start, rest = source.split("<<")
    choices, end = rest.split(">>")
    return [start + choice + end for choice in choices.split("|")]


USES_X = "\ndef it(): return X"
CHANGES = [
    "def it(x): return x <<+|->> 1",
    "def it(x): return x + <<1|1.0>>",
    "def it(x): return <<0.0|-0.0>>",
    "def it(x, y=<<1|2>>): pass",
    "def it(*, y=<<1|2>>): pass",
    "def it(x): return max(x, <<key|default>>=1)",
    "def it(x):\n if x:\n  x.a()\n<< |  >>x.b()",
    "def it(x):\n try:\n  x.a()\n<<  x.b()\n except E: pass|\n except E: pass\n else: x.b()>>",
    "def it(x): return [y + <<1|2>> for y in x]",
    "def a(): return <<1|2>>\ndef b(): return a() + it()\ndef it(): return b()",
    "def make(k): return lambda: k\nit = make(<<1|2>>)",
    "it = functools.partial(np.linalg.norm, ord=<<1|2>>)",
    "it = np.<<sum|max>>",
    "from scipy.special import <<erf|expit>> as it",
    "class C:\n def __call__(self): pass\nit = C()\nit.k = <<1|2>>",
    "class C:\n def f(self): pass\nc = C()\nc.k = <<1|2>>\nit = c.f",
    "class Base(Solver):\n def advance(self): return <<1|2>>\nclass it(Base): pass",
    "class it(Solver): vectors = <<(1, 2)|(1, 3)>>",
    "class it:\n @property\n def p(self): return <<1|2>>",
    "class it:\n @functools.cached_property\n def p(self): return <<1|2>>",
    "class it:\n @<<staticmethod|classmethod>>\n def p(a): pass",
    "class it(Solver):\n class parameters(Parameters):\n  step: float = <<1|2>>",
    "class it(Parameters): step: float = Field(1, gt=<<0|0.5>>)",
    "class it(Parameters): step: <<int|float>> = 1",
    "class it(Parameters): rule: typing.Literal['a', '<<b|c>>']",
    "class it(Parameters):\n a: int\n b: int\n @field_validator('<<a|b>>')\n def v(cls, x): return x",
    "class it(Parameters):\n a: int\n @field_validator('a')\n def v(cls, x): return x + <<1|2>>",
    "@functools.cache\ndef X(): return <<1|2>>" + USES_X,
    "@functools.singledispatch\ndef X(a): pass\nX.register(int, lambda a: <<1|2>>)" + USES_X,
    "@np.errstate(all='<<ignore|raise>>')\ndef it(): pass",
    "@functools.wraps(Solver.solution)\ndef it(): return <<1|2>>",
    "@numba.njit\ndef X(): return <<1|2>>" + USES_X,
    "@numba.njit(fastmath=<<True|False>>)\ndef X(): return 1" + USES_X,
    "@numba.vectorize\ndef X(a): return a + <<1|2>>" + USES_X,
    "@numba.experimental.jitclass([('a', numba.int64)])\nclass X:\n def __init__(s): s.a = <<1|2>>" + USES_X,
    "a, b = map(type(os), 'ab')\na.k, b.k, c = 1, 2, <<a|b>>\ndef it(): return a.k, b.k, c.k",
    "X = np.zeros(5000)\nX[2500] = <<1|2>>" + USES_X,
    "X = np.zeros(4, '<<i8|f8>>')" + USES_X,
    "X = np.zeros(<<(2, 3)|(3, 2)>>)" + USES_X,
    "X = np.array([None, <<1|2>>])" + USES_X,
    "X = np.float64(<<1|2>>)" + USES_X,
    "X = scipy.sparse.eye_array(3, format='csr') * <<1|2>>" + USES_X,
    "X = pd.DataFrame({'a': [1, 2], 'b': ['x', '<<y|z>>']})" + USES_X,
    "X = {'a': [{1, <<2|3>>}]}" + USES_X,
    "X = {<<'a': 1, 'b': 2|'b': 2, 'a': 1>>}" + USES_X,
    "X = <<['a', 'b']|['ab']>>" + USES_X,
    "a = []\nX = [a, <<a|[]>>]" + USES_X,
    "X = collections.defaultdict(list, a=<<1|2>>)" + USES_X,
    "X = collections.namedtuple('X', 'a')(<<1|2>>)" + USES_X,
    "@dataclasses.dataclass\nclass X: a: int = <<1|2>>" + USES_X,
    "class X(enum.Enum): A = <<1|2>>" + USES_X,
    "X = np.random.default_rng(<<1|2>>)" + USES_X,
    "X = re.compile('<<a|b>>')" + USES_X,
    "X = Path('<<a|b>>')" + USES_X,
    "def it():\n '<<a|b>>'\n return it.__doc__",
]
NO_CHANGES = [
    "<<|\n\n# A comment.\n>>def it(x): return x",
    "def it(x):\n<<| 'A docstring.'\n>> return x + 1, 'text', None",
    "def it(x):\n for y in x:\n  if y: x.f(<<1, y|\n1,\n\ny\n>>)\n return x",
    "def it(x<<|: int>>): return x",
    "def it():\n<<|\n>> class Inner: pass",
    "class it(Solver):\n '<<a|b>>'\n def advance(self): pass",
    "class it:\n<< a = 1\n b = 2| b = 2\n a = 1>>",
    "class it(Parameters): step: float = Field(1, description='<<a|b>>')",
    "class it(Solver): pass\nclass Other(it): name = '<<a|b>>'",
    "K = <<1|2>>\ndef it(K): return K",
    "def make():\n unused = <<1|threading.Lock()>>\n class P(Parameters): a: int\n return P\nit = make()",
    "X = {<<0, 8|8, 0>>}" + USES_X,
    "X = <<np.arange(3.0)|np.array([0.0, 9, 1, 9, 2])[::2]>>" + USES_X,
    "X = scipy.sparse.csr_array(np.eye(3))\n<<|X.has_canonical_format>>" + USES_X,
    "X = pd.DataFrame({'a': [1.0]})\nX['b'] = 2.0\n<<|X = X.copy()>>" + USES_X,
    "@functools.cache\ndef X(): return 1\n<<|X()>>" + USES_X,
    "@functools.singledispatch\ndef X(a): pass\n<<|X(1)>>" + USES_X,
    "@numba.njit\ndef X(): return 1\n<<|X()>>" + USES_X,
    "class it(Parameters): a: int = 1\n<<|it().model_dump(), it.model_json_schema(), it.__signature__>>",
    "class it(abc.ABC): __slots__ = ('a',)\n<<|isinstance(1, it), it().__reduce_ex__(4)>>",
    "class X(enum.Flag):\n A = 1\n B = 2\n<<|X(3), ~X.A>>" + USES_X,
    "from random import random as X\n<<|X()>>" + USES_X,
    "from numpy.random import rand as X\n<<|X()>>" + USES_X,
]


@pytest.mark.parametrize("source", CHANGES)
def test_an_edit_to_what_the_code_does_changes_its_digest(source):
    old, new = versions(source)
    assert digest(old) == digest(old) != digest(new)


@pytest.mark.parametrize("source", NO_CHANGES)
def test_other_edits_and_use_do_not(source):
    old, new = versions(source)
    assert digest(old) == digest(new)


@pytest.mark.parametrize("seed", range(10))
def test_a_digest_depends_on_just_the_definitions_that_can_be_reached(seed):
    draw, size = random.Random(seed), 8
    forms = [
        "def d{i}(): return {k}, {others}",
        "d{i} = functools.partial(lambda k: (k, {others}), {k})",
        "class d{i}:\n k = {k}\n def f(self): return [({others}) for _ in 'a'], 0",
        "d{i} = {{'k': np.full(3, {k}), 'f': frozenset([lambda: ({others}), 'a', 'b'])}}",
    ]
    edges = np.array([[draw.random() < 0.2 for _ in range(size)] for _ in range(size)])
    chosen = draw.choices(forms, k=size)

    def script(edited):
        others = ["".join(f"d{j}, " for j in np.flatnonzero(row)) for row in edges]
        parts = [form.format(i=i, k=int(i == edited), others=others[i]) for i, form in enumerate(chosen)]
        draw.shuffle(parts)
        return "\n".join(part + "\n" * draw.randrange(3) for part in parts) + "\ndef it(): return d0"

    is_reached = np.linalg.matrix_power(edges + np.eye(size), size)[0] > 0
    original = digest(script(None))
    assert [digest(script(i)) != original for i in range(size)] == list(is_reached)


@pytest.mark.parametrize(
    ("source", "uses_all"),
    [
        ("import beside\ndef it(): return beside.f()", False),
        ("from beside import f as it", False),
        ("def it():\n import beside\n return beside.f()", False),
        ("def it():\n import beside as b\n return lambda: b.f()", False),
        ("def it():\n from beside import f\n return f()", False),
        ("import beside\ndef it(): return print(beside)", True),
        ("import beside\nclass it: module = beside", True),
    ],
)
def test_a_module_beside_the_script_counts_by_what_is_used(source, uses_all):
    def with_module(used, unused):
        sys.modules.pop("beside", None)
        Path("beside.py").write_text(f"K = {used}\nUNUSED = {unused}\ndef f(): return K")
        return digest(source)

    assert with_module(1, 1) == with_module(1, 1) != with_module(2, 1)
    assert (with_module(1, 1) != with_module(1, 2)) == uses_all


def test_a_library_counts_by_its_version(tmp_path, monkeypatch):
    (info := tmp_path / "site-packages/beside-1.dist-info").mkdir(parents=True)
    monkeypatch.syspath_prepend(info.parent)

    def with_library(version, code):
        (info / "METADATA").write_text(f"Name: beside\nVersion: {version}\n")
        (info / "RECORD").write_text(f"beside.py,sha256={code},1\n")
        (info.parent / "beside.py").write_text(f"K = {code}")
        return digest("def it():\n import beside\n return beside.K")

    assert with_library(1, 1) == with_library(1, 2) != with_library(2, 1)
    (info / "direct_url.json").write_text("{}")  # It was installed from a folder.
    assert with_library(1, 1) == with_library(1, 1) != with_library(1, 2)
    assert "beside" not in sys.modules


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("def f(): return eval('1')\ndef it(): return f()", "it calls eval"),
        ("run = exec\ndef it(): run('1')", "it calls exec"),
        ("def it(name): return globals()[name]", "it calls globals"),
        ("import importlib\ndef it(name): return importlib.import_module(name)", "it calls import_module"),
        ("def it(name): return sys.modules[name]", "it reads sys.modules"),
        (
            "import beside\ndef it(name): return getattr(beside, name)",
            "it calls getattr on the module beside",
        ),
        ("X = [(i for i in 'a')]" + USES_X, "it uses X, which holds a generator that cannot be compared"),
        ("X = numba.guvectorize('(n)->(n)')(lambda a, b: None)" + USES_X, "it uses X, which holds a GUFunc"),
        ("X = []\nfor _ in range(5000): X = [X]" + USES_X, "it uses a value that is nested too deeply"),
    ],
)
def test_code_that_cannot_be_known_gets_a_new_digest_for_each_workflow(source, reason):
    Path("beside.py").touch()
    it = defined(source)
    first = source_identity(it)
    assert why_unknown(it).startswith(reason)
    assert source_identity(it) == first
    forget_digests()
    assert source_identity(it) != first


def test_a_constant_that_changes_under_a_class_is_seen_with_the_next_workflow():
    it = defined("K = 1\nclass it:\n def f(self): return K")
    first = source_identity(it)
    it.f.__globals__["K"] = 2
    forget_digests()
    assert source_identity(it) != first


LOGS = "\n with open('log', 'a') as log: log.write('.')"


@pytest.mark.parametrize(
    ("source", "counts"),
    [
        ("def it(): return np.loadtxt('file')", True),
        ("F = {'a': Path('file')}\ndef it(): return F['a'].read_text()", True),
        ("D = Path.cwd()\ndef it(): return np.loadtxt(D / 'file')", True),
        ("def it(): return np.loadtxt(os.environ['A_FILE'])", True),
        ("F = 'file'\ndef it():\n np.loadtxt(F)" + LOGS, True),
        ("F = 'file'\ndef it():\n Path(F).read_text()" + LOGS, True),
        ("class it:\n data = 'file'\n def f(self): np.save('out', np.load(self.data))", True),
        ("def it(): subprocess.run(['./program', 'file'])", False),
        ("def it():\n subprocess.run(['./program', 'file'])\n return np.loadtxt('file')", False),
        ("F = 'file'\ndef it(): print(1, file=open(F, 'a'))", False),
        ("F, MODE = 'file', 'a'\ndef it(): print(1, file=open(F, MODE))", False),
        ("F = Path('file')\ndef it(): F.write_text(F.read_text() + '.')", False),
        ("F = Path('file')\ndef it():\n with F.open(mode='a') as f: f.write('.')", False),
        ("def log(path): open(path, 'a').write('.')\ndef it(): log('file')", False),
        ("def it(): open(os.environ['A_FILE'], 'a').write('.')", False),
    ],
)
def test_a_named_file_counts_unless_the_code_may_write_it(source, counts, monkeypatch):
    monkeypatch.setenv("A_FILE", "file")
    digests = [digest(source)]
    for text in ("1", "1", "2"):
        Path("file").write_text(text)
        digests.append(digest(source))
    assert [a != b for a, b in itertools.pairwise(digests)] == [counts, False, counts]


@pytest.mark.parametrize("command", ["['./program', 'in']", "['program']", "'sh program in', shell=True"])
def test_a_program_counts_by_its_content(command, tmp_path, monkeypatch):
    (folder := tmp_path / "bin" if command == "['program']" else tmp_path).mkdir(exist_ok=True)
    monkeypatch.setenv("PATH", str(folder))

    def with_program(text):
        (folder / "program").write_text(f"#!/bin/sh\necho {text}")
        (folder / "program").chmod(0o755)
        return digest(f"def it(): subprocess.run({command})")

    assert with_program(1) == with_program(1) != with_program(2)


@pytest.mark.parametrize(
    "source",
    ["def it(): os.getenv('A_STEP')", "from os import environ\nN = 'A_STEP'\nit = lambda: environ[N]"],
)
def test_a_named_environment_variable_counts(source, monkeypatch):
    unset = digest(source)
    monkeypatch.setenv("ANOTHER", "1")
    assert digest(source) == unset
    monkeypatch.setenv("A_STEP", "1")
    assert digest(source) != unset


def test_built_in_code_and_plugin_files_keep_their_digests():
    assert source_identity(Generator) == source_identity(source_identity) == {}
    text = "class A: pass\ndef f(): pass\ndef g(): pass\nh, i = lambda: 1, lambda: 2\n"
    old, new = (PluginFile("mine.py", source).load() for source in (text, text + "# edited"))
    assert source_identity(old.A) == {"source": hashlib.sha256(text.encode()).hexdigest()[:24]}
    functions = [old.f, old.g, old.h, old.i, new.f, new.h, functools.partial(old.f), functools.partial(new.f)]
    assert len({source_identity(function)["source"] for function in functions}) == len(functions)


def test_a_class_that_a_plugin_file_imports_keeps_the_digest_of_its_own_file():
    Path("beside.py").write_text(text := "class A: name = 'a'\n")
    plugin = PluginFile("mine.py", f"from beside import A  # {Path.cwd()}").load()
    assert source_identity(plugin.A) == {"source": hashlib.sha256(text.encode()).hexdigest()[:24]}
