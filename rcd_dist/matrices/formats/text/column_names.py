"""Guessing what a column holds from its name in the header."""

import re
from itertools import pairwise

_END = r"(?:node|vertex)?(?:id|name)?"
_SOURCE = re.compile(rf"(?:source|src|from|start|origin){_END}|(?:node|vertex|id)(?:id)?[1a]")
_TARGET = re.compile(rf"(?:target|tgt|dst|dest|destination|to|end){_END}|(?:node|vertex|id)(?:id)?[2b]")
_PAIRS = "i,j u,v s,t a,b n1,n2 row,col row,column left,right head,tail ego,alter parent,child who,whom"
_NODE_WORDS = (
    "actor airport alter article author buyer callee caller child cited citing city country customer dest "
    "destination dst ego followee follower friend from gene head host id item member movie neighbor "
    "neighbour node origin page paper parent person player product protein receiver recipient seller sender "
    "source src station tail target to user vertex"
)
_WEIGHT_WORDS = (
    "amount capacity cost count dist distance flow freq frequency length rating score similarity strength "
    "val value w weight weights wt"
)
_DATE_WORDS = "date datetime epoch timestamp ts unixtime year yr"
_DURATION_WORDS = "day frame hour minute month period round snapshot step tick time timestep wave week"
_TIMES = re.compile(
    r"(?:start|end|first|last|event|unix|creation)?(?:time|day|hour|month|week)|t|when|created"
)
_ROW_NAMES = re.compile(
    r"|unnamed0|row(?:names?)?|index|idx|key|nr?o?|(?:row|edge|link)(?:id|index|no|num|number)"
)


def name_key(name: str) -> str:
    """Return the name in lower case, without spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.lower())


def _words_in(name: str) -> list[str]:
    """Split a name such as `userId` or `user_id` into lower-case words. Digits are dropped."""
    return [word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]


def _has_any(name: str, words: str) -> bool:
    return not set(words.split()).isdisjoint(_words_in(name))


def source_and_target(names: list[str]) -> tuple[int, int] | None:
    """Return the indices of the columns with names such as source and target, or None if either is absent.

    These names are strong evidence that their row is the header of an edge list.
    """
    keys = [name_key(name) for name in names]
    if "source" in keys and "target" in keys:
        return keys.index("source"), keys.index("target")
    source, target = ([k for k, key in enumerate(keys) if end.fullmatch(key)] for end in (_SOURCE, _TARGET))
    return (source[0], target[0]) if source and target else None


def named_pair(names: list[str]) -> tuple[int, int] | None:
    """Return the first two adjacent columns with names such as i and j, or protein1 and protein2, if any."""
    pairs = [set(pair.split(",")) for pair in _PAIRS.split()]
    for k, pair in enumerate(pairwise(names)):
        if set(map(name_key, pair)) in pairs or all(map(is_node_name, pair)):
            return k, k + 1
    return None


def is_node_name(name: str) -> bool:
    words = _words_in(name)
    return (
        words != ["id"]
        and _has_any(name, _NODE_WORDS)
        and not (is_time_name(name) or is_row_number_name(name))
    )


def is_weight_name(name: str) -> bool:
    return _has_any(name, _WEIGHT_WORDS)


def is_time_name(name: str) -> bool:
    words = _words_in(name)
    is_stamp = _has_any(name, _DATE_WORDS) or (words[1:] != [] and words[-1] == "at")
    return (is_stamp and not is_weight_name(name)) or bool(_TIMES.fullmatch(name_key(name)))


def may_be_time_name(name: str) -> bool:
    """Return whether the name could be that of a time or of a weight, like travel_time."""
    return _has_any(name, _DURATION_WORDS)


def is_row_number_name(name: str) -> bool:
    """Return whether the name marks a column of row numbers. pandas and R leave that name empty."""
    return name_key(name) != "n" and bool(_ROW_NAMES.fullmatch(name_key(name)))


def is_id_name(name: str) -> bool:
    return is_row_number_name(name) or bool(
        re.fullmatch("[efgoru]?id|[gu]uid", "".join(_words_in(name)[-1:]))
    )


def is_outcome_name(name: str) -> bool:
    """Return whether the name is a usual one for a data set's y."""
    return name_key(name) in ("class", "label", "outcome", "response", "target")
