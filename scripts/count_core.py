"""How much of the package a plain `reconstruct` runs through, and how many numbers steer it.

The run is the README's, on a coarse mesh and with no noise given. Building the model is not
counted. PYTHONPATH chooses the checkout.

A function counts if it is called, and a class if one of its methods is. The constants are
- named: each number at a module's top level that those functions refer to, or in those classes' bodies;
- inline: each number in those functions or their defaults, unless it is 0, ±1 or ±2, or stands in
  an index, an axis or a message. An expression of plain numbers, such as 2**20, is one number.
"""

import argparse
import ast
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FrameType, ModuleType

import numpy as np
from ufl import ds, dx, grad, inner

import fenics_inverse as fi

PACKAGE = Path(fi.__file__).parent
METHOD = ("inversion", "methods", "krylov", "priors")  # the folders that steer the method
KINDS = ("files", "functions", "classes", "named", "inline")
DEFINITIONS = (ast.FunctionDef, ast.ClassDef)
ARITHMETIC = (ast.BinOp, ast.UnaryOp, ast.operator, ast.unaryop)

type Item = tuple[str, Path, int, int, str]  # a kind, its file, line and column, and its text


def plate(size: float) -> fi.ForwardModel:
    sensors = np.array([(np.cos(a), np.sin(a)) for a in np.arange(32) * np.pi / 16])
    V = fi.disk(size=size).space("P", 1)
    kappa = fi.Parameter("kappa", V, initial=1.0, positive=True)
    return fi.ForwardModel(
        lambda u, v, flux: kappa * inner(grad(u), grad(v)) * dx + (u - flux) * v * ds,
        V,
        sources=[lambda x, p=p: np.exp(4 * (p @ x[:2])) for p in sensors[::4]],
        observe=fi.PointValues(sensors),
    )


def profile() -> tuple[set[CodeType], set[type]]:
    """The code that the reconstruction calls, and the types of the objects that it is called on."""
    truth = fi.Phantom(1.0, (fi.Sphere((0.3, 0.2), 0.3), 4.0))
    data = fi.Noise(relative=0.002).add_to(plate(0.05).predict({"kappa": truth}), seed=0)
    model, reconstruct, codes, types = plate(0.08), fi.reconstruct, set(), set()

    def note(frame: FrameType, event: str, _: object) -> None:
        if event == "call" and not _is_importing(frame):
            codes.add(frame.f_code)
            if frame.f_code.co_varnames[:1] == ("self",):  # a dataclass's methods have no source
                types.add(type(frame.f_locals.get("self")))

    sys.setprofile(note)
    reconstruct(model, data)
    sys.setprofile(None)
    return codes, types


def _is_importing(frame: FrameType | None) -> bool:
    while frame and frame.f_code.co_name != "<module>":
        frame = frame.f_back
    return frame is not None and frame.f_globals.get("__name__") != "__main__"


def numbers(node: ast.AST) -> Iterator[ast.expr]:
    """The numbers under a node, but for indices, axes, messages and inner definitions."""
    leaves = [part for part in ast.walk(node) if not isinstance(part, ARITHMETIC)]
    if leaves and all(type(getattr(leaf, "value", None)) in (int, float) for leaf in leaves):
        yield node
        return
    for child in ast.iter_child_nodes(node):
        is_index = child is getattr(node, "slice", None)
        is_axis = isinstance(child, ast.keyword) and child.arg in ("axis", "stacklevel")
        if not (is_index or is_axis or isinstance(child, (ast.JoinedStr, ast.Raise, *DEFINITIONS))):
            yield from numbers(child)


def named_numbers(body: list[ast.stmt]) -> Iterator[tuple[str, ast.expr]]:
    """The numbers that a module or a class assigns, each with its name."""
    for statement in body:
        if isinstance(statement, ast.Assign | ast.AnnAssign) and statement.value:
            target = statement.targets[0] if isinstance(statement, ast.Assign) else statement.target
            pairs = [(target, statement.value)]
            if isinstance(target, ast.Tuple) and isinstance(statement.value, ast.Tuple):
                pairs = zip(target.elts, statement.value.elts, strict=True)
            yield from ((ast.unparse(name), n) for name, value in pairs for n in numbers(value))


def references(function: ast.FunctionDef, module: ModuleType) -> Iterator[tuple[str, int]]:
    """The global names in a function, each with the identity of its value."""
    for node in ast.walk(function):
        if isinstance(node, ast.Name) and node.id in vars(module):
            yield node.id, id(vars(module)[node.id])
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            owner = vars(module).get(node.value.id)
            if isinstance(owner, ModuleType):
                yield node.attr, id(vars(owner).get(node.attr))


def items(codes: set[CodeType], types: set[type]) -> Iterator[Item]:
    """All that counts. A file comes once for each of its functions."""
    files = {Path(m.__file__): m for m in list(sys.modules.values()) if vars(m).get("__file__")}
    modules = {path: module for path, module in files.items() if path.is_relative_to(PACKAGE)}
    trees = {path: ast.parse(path.read_text()) for path in modules}
    called = {(Path(code.co_filename), code.co_firstlineno, code.co_name) for code in codes}
    used, referred = {(kind.__module__, kind.__name__) for kind in types}, defaultdict(set)

    def was_called(path: Path, node: ast.AST) -> bool:
        if not isinstance(node, ast.FunctionDef):
            return False
        return (path, min(n.lineno for n in [node, *node.decorator_list]), node.name) in called

    def item(kind: str, path: Path, node: ast.expr | ast.stmt, text: str) -> Item:
        return kind, path.relative_to(PACKAGE), node.lineno, node.col_offset, text

    for path, module in modules.items():
        for node in ast.walk(trees[path]):
            if was_called(path, node):
                yield "files", path.relative_to(PACKAGE), 1, 0, ""
                yield item("functions", path, node, node.name)
                for reference in references(node, module):
                    referred[reference].add(path)
                for number in numbers(node):
                    if (text := ast.unparse(number)).lstrip("-").removesuffix(".0") not in set(
                        "012"
                    ):
                        yield item("inline", path, number, f"{text} in {node.name}")
            elif isinstance(node, ast.ClassDef) and (
                (module.__name__, node.name) in used or any(was_called(path, n) for n in node.body)
            ):
                yield item("classes", path, node, node.name)
                for name, number in named_numbers(node.body):
                    if (text := ast.unparse(number)) not in ("0", "0.0"):  # such as a count's start
                        yield item("named", path, number, f"{node.name}.{name} = {text}")
    for path, module in modules.items():
        for name, number in named_numbers(trees[path].body):
            users = referred[name, id(vars(module).get(name))]
            if path in users or (users and not name.startswith("_")):
                yield item("named", path, number, f"{name} = {ast.unparse(number)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--list", action="store_true", help="list each, with its file and line")
    listing, found = parser.parse_args().list, sorted(set(items(*profile())))
    for kind, path, line, _, text in found if listing else ():
        print(f"{kind:10}{path}:{line} {text}")
    rows: dict[str, list[str]] = defaultdict(list)
    for kind, path, *_ in sorted(found, key=lambda entry: entry[1]):
        rows[path.parts[0] if path.parent.name else "top level"].append(kind)
    rows[", ".join(METHOD)] = [kind for folder in METHOD for kind in rows.get(folder, ())]
    rows["total"] = [kind for kind, *_ in found]
    print(" " * 36, *(f"{kind:>9}" for kind in (*KINDS, "constants")))
    for title, kinds in rows.items():
        counts = [kinds.count(kind) for kind in KINDS]
        print(f"{title:36}", *(f"{count:9}" for count in (*counts, sum(counts[-2:]))))


if __name__ == "__main__":
    main()
