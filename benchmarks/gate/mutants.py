"""Mutation test of controller_core/safety: breaks it in one place at a time, and expects a test to fail.

It exits with 1 unless the survivors are exactly those that mutants.toml explains.
mutmut leaves module constants alone, which here are the thresholds, and cosmic-ray starts a process for
each mutant. This one swaps the code in memory.
"""

import ast
import contextlib
import io
import signal
import sys
import tomllib
from collections import Counter
from collections.abc import Callable, Iterator
from copy import copy
from functools import partial
from importlib import import_module
from pathlib import Path
from types import CodeType
from typing import Any

import pytest

ROOT = Path(__file__).resolve().parents[2]
PACKAGE = "controller_core.safety"
# Each imports only from those before it.
MODULES = (
    *("sensor", "jumps", "on_board", "_sensors", "_meter", "_lows", "_pump", "_shortfall", "_ceilings"),
    *("gate", "alerts"),
)
ENDLESS_AFTER_CPU_S = 5

OPERATORS: dict[type, tuple[type, ...]] = {
    ast.Lt: (ast.LtE, ast.GtE),
    ast.LtE: (ast.Lt, ast.Gt),
    ast.Gt: (ast.GtE, ast.LtE),
    ast.GtE: (ast.Gt, ast.Lt),
    ast.Eq: (ast.NotEq,),
    ast.NotEq: (ast.Eq,),
    ast.Is: (ast.IsNot,),
    ast.IsNot: (ast.Is,),
    ast.Add: (ast.Sub,),
    ast.Sub: (ast.Add,),
    ast.Mult: (ast.Div,),
    ast.Div: (ast.Mult,),
    ast.Pow: (ast.Mult,),
    ast.BitAnd: (ast.BitOr,),
    ast.And: (ast.Or,),
    ast.Or: (ast.And,),
}
PAIRS = (
    ("min", "max"),
    ("minimum", "maximum"),
    ("any", "all"),
    ("bisect_left", "bisect_right"),
    ("ceil", "floor"),
)
NAMES = {one: other for pair in PAIRS for one, other in (pair, pair[::-1])}


def _with(node: ast.AST, **changes: Any) -> ast.AST:
    changed = copy(node)
    vars(changed).update(changes)
    return changed


def variants(node: ast.AST) -> Iterator[ast.AST]:
    match node:
        case ast.Compare(ops=ops):
            for index, op in enumerate(ops):
                for other in OPERATORS.get(type(op), ()):
                    yield _with(node, ops=[*ops[:index], other(), *ops[index + 1 :]])
        case ast.BinOp(op=op) | ast.AugAssign(op=op) | ast.BoolOp(op=op):
            yield from (_with(node, op=other()) for other in OPERATORS.get(type(op), ()))
            yield from node.values if isinstance(node, ast.BoolOp) else ()
        case ast.UnaryOp(operand=operand):
            yield operand
        case ast.Constant(value=bool(value)):
            yield ast.Constant(not value)
        case ast.Constant(value=int(value) | float(value)):
            yield from (ast.Constant(value + 1), ast.Constant(value - 1))
        case ast.Constant(value=str(value)) if value.isidentifier():  # a code or a key, not a sentence
            yield ast.Constant(f"{value}_")
        case ast.Name(id=name) if name in NAMES:
            yield _with(node, id=NAMES[name])
        case ast.Attribute(attr=name) if name in NAMES:
            yield _with(node, attr=NAMES[name])
        case ast.If() | ast.IfExp():
            yield from (_with(node, test=ast.Constant(value)) for value in (True, False))
        case ast.Break():
            yield ast.Pass()


def mutate(parent: ast.AST) -> Iterator[tuple[ast.AST, ast.AST]]:
    """Changes the tree in place for as long as each (old, new) is yielded. Sentences and types are left."""
    for field, value in ast.iter_fields(parent):
        if field in ("annotation", "returns") or isinstance(parent, ast.JoinedStr):
            continue
        holder: Any = value if isinstance(value, list) else vars(parent)
        for key in range(len(value)) if isinstance(value, list) else (field,):
            node = holder[key]
            if isinstance(node, ast.AST):
                for holder[key] in variants(node):
                    yield node, holder[key]
                holder[key] = node
                yield from mutate(node)


def example_tests() -> list[Callable[[], None]]:
    tests: list[Callable[[], None]] = []

    class Collector:
        def pytest_collection_finish(self, session: Any) -> None:
            for item in session.items:
                if not item.fixturenames or hasattr(item, "callspec"):
                    tests.append(partial(item.obj, **(item.callspec.params if item.fixturenames else {})))

    folder = ROOT / "tests" / "controller_core" / "safety"
    with contextlib.redirect_stdout(io.StringIO()) as output:
        if pytest.main([str(folder), "--collect-only", "-m", "not hypothesis"], [Collector()]):
            sys.exit(output.getvalue())
    return tests


def install(codes: dict[str, CodeType], users: list[dict[str, Any]]) -> None:
    """Runs the modules again, and points whoever imported a function of theirs at the new one."""
    for name, code in codes.items():
        exec(code, vars(sys.modules[f"{PACKAGE}.{name}"]))
    for namespace in users:
        for name, value in namespace.items():
            if str(getattr(value, "__module__", "")).startswith(PACKAGE):
                namespace[name] = getattr(sys.modules[value.__module__], value.__name__)


def passes(codes: dict[str, CodeType], users: list[dict[str, Any]], tests: list[Callable[[], None]]) -> bool:
    """The test that fails moves to the front, since it is likely to catch the next mutant too."""
    signal.setitimer(signal.ITIMER_VIRTUAL, ENDLESS_AFTER_CPU_S)
    test = tests[0]
    try:
        install(codes, users)
        for test in tests:
            test()
    except Exception:
        tests.insert(0, tests.pop(tests.index(test)))
        return False
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return True


def _endless(*_: object) -> None:
    raise TimeoutError


def main() -> None:
    signal.signal(signal.SIGVTALRM, _endless)
    tests = example_tests()
    users = [vars(module) for name, module in sys.modules.items() if name.startswith("tests.")]
    users += [vars(import_module(f"controller_core.{name}")) for name in ("decide", "_one_sensor")]
    sources = {
        name: (ROOT / "controller_core" / "safety" / f"{name}.py").read_text("utf-8") for name in MODULES
    }
    codes = {name: compile(source, name, "exec") for name, source in sources.items()}
    if not passes(codes, users, tests):
        sys.exit("The tests fail without a mutation.")

    survivors: list[str] = []
    print("| module | mutants | killed | survived |\n|---|---|---|---|")
    for name, source in sources.items():
        tree, counts = ast.parse(source), Counter[bool]()
        for old, new in mutate(tree):
            survived = passes(
                codes | {name: compile(ast.fix_missing_locations(tree), name, "exec")}, users, tests
            )
            counts[survived] += 1
            if survived:
                line = source.splitlines()[vars(old)["lineno"] - 1].strip()
                survivors.append(f"{name}: `{line}` with `{ast.unparse(new).splitlines()[0]}`")
        print(f"| {name} | {counts.total()} | {counts[False]} | {counts[True]} |", flush=True)

    if not passes(codes, users, tests):
        sys.exit("A mutant left damage behind, so the counts are void.")

    groups = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))["survivors"]
    reasons = {mutant: group["why"] for group in groups for mutant in group["mutants"]}
    print("\n| survivor | why no test can or should kill it |\n|---|---|")
    for mutant in survivors:
        print(f"| {mutant} | {reasons.get(mutant, 'NOT EXPLAINED')} |")
    for mutant in reasons.keys() - survivors:
        print(f"| {mutant} | EXPLAINED, BUT NO SURVIVOR |")
    sys.exit(Counter(survivors) != Counter(mutant for group in groups for mutant in group["mutants"]))


if __name__ == "__main__":
    main()
