"""Users' solvers that keep their state in many ways, as source text."""

# ruff: noqa: E501  (The tables have one layout on each line.)

HEAD = """
import collections, dataclasses, enum, fractions, functools, itertools, random, types, zlib
import numba, numpy as np, scipy.sparse, scipy.sparse.linalg
from rcd_dist.plugin import Parameters, Solver

@dataclasses.dataclass(frozen=True)
class Frozen:
    w: object
class Slots:
    __slots__ = ("a", "__b")
    def bump(self):
        self.__b = getattr(self, "_Slots__b", 0) + 1
        return self.__b
class Box:
    def __init__(self, v): self.v = v
    def __getstate__(self): return {}
    def __call__(self):
        self.v += 1
        return self.v
class Phase(enum.Enum):
    ONE, TWO = 1, 2
class History(list): pass
class AttrDict(dict):
    def __init__(self): self.__dict__ = self
class Settings(Parameters):
    rates: list[float] = [0.5]
Pair = collections.namedtuple("Pair", "a b")
MISSING, TABLE, LOG, COUNT, TICKS = object(), np.arange(6.0), [], 0, itertools.count()
def counter():
    k = 0
    def up():
        nonlocal k
        k += 1
    return up, lambda: k
def count_up(step):
    global COUNT
    COUNT = COUNT + step if step else 0
    return COUNT
@numba.njit
def draw(): return np.random.rand()
def memory(v, seen=[]):
    seen.append(v)
    return len(seen)
"""
# A layout is the code of __init__, that of advance, and an expression that shows the state.
# `S.` begins an attribute of the layout's own, `k` is the iteration and `u` a random number.
EXACT = {
    "anchor": ("S.prev = s.x.copy(); S.a = s.x", "S.prev = s.x; S.a = s.x if k % 3 == 0 else S.a", "S.a, S.prev"),
    "view of x": ("S.prev = s.x[:]", "S.old, S.prev = S.prev, s.x[::-1]", "S.old, S.prev"),
    "views": ("S.a = np.zeros(8); S.b = S.a[2:]", "S.b += u; S.b = S.a[k % 3 :: 2]", "S.a"),
    "sibling views": ("S.a, S.b = np.zeros((2, 4))", "S.a += u; S.a, S.b = S.b, S.a", "S.a.base"),
    "later alias": ("S.a, S.b = np.ones(3), np.ones(3)", "S.a += u; S.b = S.a if k % 3 else S.a + 1", "S.b"),
    "cast view": ("S.a = np.ones(4); S.b = S.a.view('u1')", "S.b[k] += 1", "S.a"),
    "windows": ("S.a = np.ones(6); S.w = np.lib.stride_tricks.sliding_window_view(S.a, 2)", "S.a += u", "S.w"),
    "broadcast": ("S.a = np.ones(1); S.b = np.broadcast_to(S.a, 5)", "S.a += u", "S.b"),
    "problem view": ("S.d = entries(s)[1:]", "S.d = S.d[1:]", "S.d, np.shares_memory(S.d, entries(s))"),
    "leaves problem": ("S.d = entries(s)", "S.d = S.d * u", "S.d, entries(s)"),
    "leaves global": ("S.t = TABLE", "S.t = TABLE[k:] if k % 2 else TABLE + u", "S.t, S.t.base is TABLE"),
    "order": ("S.m = np.ones((2, 3, 4))", "S.m = S.m.transpose(1, 0, 2) + u", "S.m, S.m.flags.owndata"),
    "fortran": ("S.m = np.ones((3, 3))", "S.m = np.array(S.m + u, order='CF'[k % 2])", "S.m"),
    "dtypes": ("S.a = np.ones(2)", "S.a = (S.a + k).astype(['f4', '>f8', 'f2', 'i2'][k % 4])", "S.a"),
    "records": ("S.r = np.zeros(2, 'i1,(2,)f8'); S.f = S.r['f1']", "S.f += u", "S.r"),
    "resize": ("S.a = np.ones(0); S.z = np.array(1.0)", "S.a.resize(k, refcheck=False); S.z += u", "S.a, S.z"),
    "scalars": ("S.v = ()", "S.p, S.v = S.v, (np.float32(u), np.float64(u), np.int8(k), 1j * u, b'a')", "S.p"),
    "odd numbers": ("S.v = 0", "S.p, S.v = S.v, [-0.0, -np.nan, np.inf, 7**99, np.True_, 'é']", "S.p"),
    "fraction": ("S.f = fractions.Fraction(1, 3)", "S.f += fractions.Fraction(1, k)", "S.f"),
    "slices": ("S.v = 0", "S.p, S.v = S.v, (slice(k), range(k), np.dtype('f4'), np.float32, int)", "S.p"),
    "shared list": ("S.a = []; S.b = S.a", "S.a.append(u)", "S.b"),
    "nested": ("S.n = {'a': [(np.ones(2), [])]}; S.l = S.n['a'][0][1]", "S.l.append(s.x)", "S.n"),
    "cycle": ("S.t = ([], s); S.t[0].append(S.t)", "S.t[0].append(u)", "S.t[0][0] is S.t, S.t[1] is s"),
    "dict order": ("S.d = dict(z=0, a=1, m=2)", "c = next(iter(S.d)); S.d[c] = S.d.pop(c) + u", "S.d"),
    "ordered": ("S.d = collections.OrderedDict(a=0, b=1, c=2)", "S.d.move_to_end('abc'[k % 2])", "S.d"),
    "defaultdict": ("S.d = collections.defaultdict(lambda: [1])", "S.d[str(k % 3)].append(u)", "[*S.d.items()]"),
    "deque": ("S.q = collections.deque(maxlen=2)", "S.q.append(s.x * u)", "S.q"),
    "list subclass": ("S.h = History(); S.h.n = 0", "S.h.append(u); S.h.n += 1", "S.h, S.h.n, type(S.h) is list"),
    "named tuple": ("S.p = Pair(0, np.ones(2))", "S.p = Pair(S.p.a + u, S.p.b * u)", "S.p"),
    "frozen": ("S.f = Frozen(0.5)", "S.f = Frozen(S.f.w + u)", "S.f"),
    "slots": ("S.o = Slots()", "S.o.a = u if k % 2 else delattr(S.o, 'a')", "S.o.a, S.o.bump()"),
    "shared object": ("S.a, S.b = Box(0), Box(0)", "S.a.v += u; S.b = S.a if k % 3 else Box(u)", "S.b()"),
    "new object": ("S.o = None", "S.o = types.SimpleNamespace(o=S.o, u=u)", "S.o"),
    "appears": ("", "S.b = vars(s).pop('S.a', None); k % 2 or setattr(s, 'S.a', u)", "S.b"),
    "vanishes": ("S.a = 1", "k == 2 and delattr(s, 'S.a')", "hasattr(s, 'S.a')"),
    "enum": ("S.p = Phase.ONE; S.m = MISSING", "S.q, S.p = S.p, Phase(k % 2 + 1)", "S.q, S.m is MISSING"),
    "Random": ("S.r = random.Random(1)", "", "S.r.gauss(0, 1)"),
    "RandomState": ("S.r = np.random.RandomState(1)", "", "S.r.randn()"),
    "same generator": ("S.r = s.random; S.n = s.random.normal", "", "S.r.random(), S.n(), s.random.random()"),
    "same bits": ("S.r = np.random.Generator(s.random.bit_generator)", "", "S.r.integers(9, dtype='u4')"),
    "spawn": ("S.r = np.random.Generator(np.random.Philox(1))", "", "S.r.spawn(1)[0].random(), S.r.random()"),
    "sparse": ("S.m = scipy.sparse.eye_array(3)", "S.m = (S.m * u).asformat(['csr', 'coo'][k % 2])", "S.m.data"),
    "sparse data": ("S.m = scipy.sparse.eye_array(3).tocsc(); S.d = S.m.data", "S.d *= u", "S.m.toarray()"),
    "point": ("S.p = s.problem.at(s.x)", "S.q, S.p = S.p, s.problem.at(s.x.copy())", "S.q.gradient()"),
    "closure": ("S.up, S.read = counter()", "S.up()", "S.read()"),
    "new closure": ("S.f = lambda: 0", "S.p = S.f(); S.f = lambda w=k: u + w + s.x[0]", "S.p"),
    "function": ("S.f = np.sin; S.at = s.problem.at", "S.p = S.f(u); S.f = [np.cos, np.exp][k % 2]", "S.p"),
    "partial": ("S.a = np.ones(2); S.f = functools.partial(np.add, S.a)", "S.a += u", "S.f(1)"),
    "operator": ("S.a = np.eye(2); S.o = scipy.sparse.linalg.aslinearoperator(S.a)", "S.a += u", "S.o @ [1, 2]"),
}  # fmt: skip
# No checkpoint is saved for these. The last item is what the warning names.
NOT_SAVED = {
    "set": ("S.t = set(range(99))", "", "S.t.pop()", "of the type set"),
    "ids": ("S.d = {id(s): 0}", "S.d[id(s)] += u", "S.d[id(s)]", "keys are not text"),
    "generator": ("S.g = (i for i in range(99))", "", "next(S.g)", "of the type generator"),
    "global iterator": ("", "", "next(TICKS) > -1", "the global TICKS"),
    "masked": ("S.m = np.ma.ones(2)", "S.m += u", "S.m", "special type"),
    "own dict": ("S.d = AttrDict(); S.d.a = 0", "S.d.a += u", "S.d['a']", "__dict__ is shared"),
    "buffer": ("b = bytearray(16); S.a, S.b = np.frombuffer(b), np.frombuffer(b)", "S.a += u", "S.b", "buffer"),
    "deep": ("S.l = functools.reduce(lambda a, _: [a], range(5000), [])", "", "u", "RecursionError"),
    "global random": ("random.seed(1)", "", "random.random()", "generator of random"),
    "imported random": ("from random import seed; seed(1)", "from random import gauss", "gauss(0, 1)", "of random"),
    "numba": ("", "", "k < 0 and draw()", "generator of numpy.random"),
    "global NumPy": ("np.random.seed(1)", "", "np.random.rand()", "generator of numpy.random"),
}  # fmt: skip
# These are saved, but refused when the run is to resume.
NOT_RESTORED = {
    "changed problem": ("S.d = entries(s)", "S.d *= 1.01", "S.d", "solver.problem"),
    "problem attribute": ("s.problem.k = 0", "s.problem.k += 1", "s.problem.k", "solver.problem.k"),
    "changed settings": ("", "s.settings.rates.append(u)", "s.settings.rates", "solver.settings"),
    "global list": ("LOG.clear()", "LOG.append(u)", "LOG", "the global LOG"),
    "global number": ("count_up(0)", "", "count_up(1)", "the global COUNT"),
    "class attribute": ("type(s).n = 0", "type(s).n += 1", "s.n", "Generated.n"),
    "default": ("", "", "memory(u)", "the defaults of memory"),
}
SOLVER = """
def entries(s):
    return s.problem.lipschitz if hasattr(s.problem, "smooth") else s.problem.A.data
def shown(value):
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.strides, value.flags.writeable, value.tobytes()
    if isinstance(value, tuple | list | collections.deque):
        return type(value).__name__, [shown(item) for item in value]
    return repr(value), np.signbit(value) if isinstance(value, float) else None
class Generated(Solver):
    name = "generated"
    parameters = Settings
    {declaration}
    def __init__(s, *arguments):
        super().__init__(*arguments)
        s.k = 0
        {begin}
    def advance(s):
        s.k = k = s.k + 1
        u, seen = s.random.random(), []
        {advance}
        length = zlib.crc32(repr(shown(seen)).encode()) / 2**39
        {target} = s.problem.prox(s.x - length * s.problem.at(s.x).gradient())
"""


def solver_source(layouts, in_place=False, declared=None):
    """The source of `Generated`, whose step length is a hash of all that the layouts show."""

    def lines(part):
        return "\n        ".join(
            part(own).replace("S.", f"s.a{i}_").replace("'s.a", "'a") for i, own in enumerate(layouts)
        )

    return HEAD + SOLVER.format(
        declaration="" if declared is None else f"checkpoint_state = {('k', *declared)}",
        begin=lines(lambda own: own[0]),
        advance=lines(lambda own: f"{own[1] or 'pass'}; seen.append(({own[2]}))"),
        target="s.x[:]" if in_place else "s.x",
    )
