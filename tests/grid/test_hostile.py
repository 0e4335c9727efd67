"""Damaged, random and oversized files give an InputError and nothing else."""

import json
import os
import random
import re
import subprocess
import sys
from collections import Counter

import pytest

from lasserre_opf.errors import InputError
from lasserre_opf.grid.interpret import interpret
from lasserre_opf.grid.load import load_case
from lasserre_opf.grid.matlab.functions import FUNCTIONS

pytestmark = pytest.mark.filterwarnings("error")

ATOMS = [
    *("0", "1", "2", "3", "-1", "0.5", "1e308", "1e-320", "Inf", "-Inf", "NaN", "[]", "{}", "'a'", "''", "true"),
    *("end", "x", "mpc", "mpc.bus", "mpc.gen", "mpc.gencost", "{'a', 1}", "zeros(0, 2)", "[1 2]", "[2; 1]"),
]
OPERATORS = ["+", "-", "*", "/", "\\", "^", ".*", "./", ".^", "==", "<", "&", "|", "&&", "||", ":"]
TARGETS = ["x", "x.y", "mpc", "mpc.bus", "mpc.gen", "mpc.branch", "mpc.gencost", "mpc.baseMVA", "mpc.version"]
NAMES = [*FUNCTIONS, "loadcase", "clear", "assert", "exist", "error", "unheard_of"]


def expression(rng, depth):
    def some(separator, most=3):
        return separator.join(expression(rng, depth - 1) for _ in range(rng.randint(1, most)))

    forms = [
        lambda: rng.choice(ATOMS),
        lambda: some(rng.choice(OPERATORS)),
        lambda: rng.choice(["-{}", "~{}", "({})", "({})'"]).format(some("", 1)),
        lambda: rng.choice(["[{}]", "{{{}}}"]).format(some(rng.choice(" ,;\n"))),
        lambda: f"{rng.choice(NAMES)}({some(',')})",
        lambda: rng.choice(TARGETS) + rng.choice(["({})", "(:, {})", "{{{}}}"]).format(some(",", 2)),
    ]
    return rng.choice(forms if depth > 0 else forms[:1])()


def statement(rng, depth=2):
    def value():
        return expression(rng, rng.randint(0, 2))

    forms = [
        lambda: f"{rng.choice(TARGETS)} = {value()};",
        lambda: f"{rng.choice(TARGETS)}({rng.choice([':', value()])}, {value()}) = {value()};",
        lambda: f"{rng.choice(TARGETS)}{rng.choice(['({})', '{{{}}}']).format(value())} = {value()};",
        lambda: f"{rng.choice(TARGETS[3:7])}({rng.randint(1, 2)}, {rng.randint(1, 17)}) = {rng.choice(ATOMS[:11])};",
        lambda: f"[x, {rng.choice(TARGETS)}] = {value()};",
        lambda: rng.choice([value(), "mpc = loadcase(mpc);", "break", "return"]),
        lambda: f"if {value()}\n{statement(rng, depth - 1)}\nelse\n{statement(rng, depth - 1)}\nend",
        lambda: f"for x = {value()}\n{statement(rng, depth - 1)}\nend",
    ]
    return rng.choice(forms if depth else forms[:5])()


def damaged(rng, text):
    pieces = re.findall(r"\w+|\s+|.", text)
    for _ in range(rng.randint(1, 3)):
        extra = rng.choice([*ATOMS, *OPERATORS, *"[](){}'\"%;,=@.\n", "...", "\n%{\n", "function ", "", "", "\xe9"])
        at = rng.randrange(len(pieces))
        pieces[at : at + rng.randint(0, 2)] = [extra]
    return "".join(pieces)


def outcome(path, text):
    path.write_text(text, encoding="utf-8")
    try:
        case = load_case(path)
        json.dumps(case.to_json(), allow_nan=False)
        interpret(case)
    except InputError as error:
        return "refused" if error.path == path else f"no file is named: {error}"
    return "read"


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 30))])
def test_fuzzing_finds_only_clean_errors(seed, tiny_text, tmp_path):
    rng, path = random.Random(seed), tmp_path / "fuzz.m"
    outcomes = Counter()
    for _ in range(600):
        program = tiny_text + "x = [1 2; 3 4];\n" + "\n".join(statement(rng) for _ in range(rng.randint(1, 2)))
        outcomes.update([outcome(path, program), outcome(path, damaged(rng, rng.choice([program, tiny_text])))])
    assert set(outcomes) == {"read", "refused"}
    assert min(outcomes.values()) > 100


def test_the_fast_paths_agree_with_the_grammar_on_damaged_files(tiny_text, tmp_path, monkeypatch):
    def read(text):
        (path := tmp_path / "fuzz.m").write_text(text, encoding="utf-8")
        try:
            case = load_case(path)
        except InputError:
            return None
        return case.to_json(), case.places

    rng = random.Random(0)
    texts = [damaged(rng, tiny_text + "mpc.bus_name = {'a' 1; 'b''s' -2.5};\n") for _ in range(1200)]
    fast = list(map(read, texts))
    monkeypatch.setattr("lasserre_opf.grid.m_file.plain_struct", lambda _: None)
    for name in ("number_rows", "cell_rows", "leading_numbers"):
        monkeypatch.setattr(f"lasserre_opf.grid.matlab.scanner.{name}", lambda *_: None)
    for text, expected in zip(texts, fast, strict=True):
        assert read(text) == expected, text
    assert sum(result is not None for result in fast) > 50


OVERSIZED = {
    "zeros": ("x = zeros(1e9);", "10,000,000 elements"),
    "range": ("x = 1:1e15;", "10,000,000 elements"),
    "endless_range": ("for k = 1:Inf, end", "endless"),
    "growth": ("mpc.bus(1e9, 1) = 1;", "10,000,000 elements"),
    "doubling": ("x = 1; for k = 1:99, x = [x x]; end", "10,000,000 elements"),
    "outer_sum": ("x = (1:1e5)' + (1:1e5);", "10,000,000 elements"),
    "outer_index": ("k = ones(1, 1e5); x = mpc.bus(k, k);", "operations"),
    "repmat": ("x = repmat(mpc.bus, 3000, 3000);", "10,000,000 elements"),
    "product": ("x = ones(3000); x = x * x;", "operations"),
    "sorting": ("x = 1:1e6; while 1, x = sort(-x); end", "operations"),
    "hoarding": ("c = {}; for k = 1:999, c{k} = ones(3000); end", "elements in all"),
    "wide_row": ("x = [" + "ones(3000) " * 999 + "];", "elements in all"),
    "endless_work": ("x = ones(300); while 1, x = x + 1; end", "operations"),
    "text": ("s = 'a'; for k = 1:99, s = [s s]; end", "characters"),
    "long_loop": ("for k = 1:1e6, end", "passes"),
    "nested_loops": ("for i = 1:1e3, for j = 1:1e3, end, end", "passes"),
    "endless_loop": ("while 1, end", "passes"),
    "brackets": ("x = " + "(" * 10**5 + "1" + ")" * 10**5, "nested"),
    "signs": ("x = " + "-" * 10**4 + "1;", "nested"),
    "blocks": ("if 1\n" * 10**4 + "end\n" * 10**4, "nested"),
    "fields": ("x" + ".a" * 10**4 + " = 1;", "nested"),
    "tokens": ("x = 1" + " ...\n" * 10**6, "tokens"),
    "rows": ("mpc.bus = ones(2e6, 1);", "rows"),
    "itself": ("mpc = itself;", "itself.m loads or calls itself"),
    "ping": ("mpc = loadcase('pong');", "ping.m loads or calls itself"),
    "pong": ("mpc = loadcase('ping');", "pong.m loads or calls itself"),
    "bytes": ("", "64 MB"),
}
UNDER_A_CAP = """
import json, resource, sys
from pathlib import Path
resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))
from lasserre_opf.errors import InputError
from lasserre_opf.grid.load import load_case
causes = {}
for path in Path(sys.argv[1]).glob("*.m"):
    try:
        load_case(path)
    except InputError as error:
        causes[path.stem] = error.cause
print(json.dumps(causes))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_oversized_input_is_refused_within_one_gigabyte(tiny_text, tmp_path):
    for name, (statements, _) in OVERSIZED.items():
        (tmp_path / f"{name}.m").write_text(tiny_text + statements)
    os.truncate(tmp_path / "bytes.m", 2 * 10**9)
    command, environment = [sys.executable, "-c", UNDER_A_CAP, tmp_path], os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stderr
    causes = json.loads(done.stdout)
    for name, (_, cause) in OVERSIZED.items():
        assert cause in causes[name], name
