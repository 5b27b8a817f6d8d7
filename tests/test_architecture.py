"""The rules of docs/architecture.md that `make lint` does not check."""

import ast
import inspect
import pydoc
import re

import pytest

import fenics_inverse as fi
import zoo
from helpers import ROOT

PACKAGE = ROOT / "fenics_inverse"
FOLDERS = [path.parent for path in PACKAGE.rglob("__init__.py")]


def test_the_engine_names_no_application():
    wings = {"eit", "optics", "forms", "commands"}
    engine = [f for f in FOLDERS if f != PACKAGE and not wings & set(f.relative_to(PACKAGE).parts)]
    assert len(engine) > 10
    for path in (path for folder in engine for path in folder.glob("*.py")):
        assert not re.search("electrode|tank|optode", path.read_text(), re.IGNORECASE), path


def test_no_code_asks_who_calls_it_or_hides_every_error():
    announced = {"algebra/kernels/__init__.py", "commands/running.py"}  # these report the error
    for path in PACKAGE.rglob("*.py"):
        text = path.read_text()
        assert not re.search(r"currentframe|_getframe|f_back|inspect\.stack", text), path
        assert not re.search(r"suppress\((Base)?Exception\b", text), path
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.ExceptHandler) and (
                node.type is None or ast.unparse(node.type) in ("Exception", "BaseException")
            ):
                raises = any(isinstance(inner, ast.Raise) for inner in ast.walk(node))
                assert raises or path.relative_to(PACKAGE).as_posix() in announced, path


def test_no_folder_is_crowded():
    assert max(len(list(folder.glob("[!_]*.py"))) for folder in FOLDERS) <= 15


@pytest.mark.parametrize("name", [p.stem for p in (PACKAGE / "methods").glob("[!_]*.py")])
def test_help_explains_every_argument_of_a_method(name):
    method = getattr(fi, name, None)
    if not hasattr(method, "__wrapped__"):
        assert name in ("multilevel", "one_step", "reconstruct")
        return
    text, arguments = pydoc.render_doc(method, renderer=pydoc.plaintext), inspect.signature(method)
    assert {"noise", "prior", "mask", "start"} <= set(arguments.parameters)
    for argument in arguments.parameters:
        assert len(re.findall(rf"^ +{argument}: ", text.partition("Args:")[2], re.M)) == 1


def test_a_misspelt_option_is_named():
    with pytest.raises(TypeError, match=r"'max_iteration'\. Did you mean 'max_iterations'"):
        fi.gauss_newton(zoo.diffusion(), None, noise=None, max_iteration=3)


def test_every_public_name_and_every_demo_is_in_a_test():
    words = {w for p in (ROOT / "tests").rglob("*.py") for w in re.findall(r"\w+", p.read_text())}
    demos = [p.stem for p in (ROOT / "demos").glob("*.py") if "parse_args" in p.read_text()]
    tools = [name for name in fi.toolkit.__all__ if inspect.isfunction(getattr(fi.toolkit, name))]
    assert not {*fi.__all__, *fi.forms.__all__, *tools, *demos} - words
