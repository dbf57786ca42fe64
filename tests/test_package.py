"""What editors and readers see of the package: its types, its docstrings and its imports."""

import doctest
import graphlib
import inspect
import re
import subprocess
import sys
from pathlib import Path

import grimp
import pytest

import dprox
from docs.generate import public

FUNCTIONS = {path: value for path, value in public().items() if not inspect.isclass(value)}


def documented(function):
    """The names that head the entries of the docstring's Args."""
    section = re.search(r"^Args:\n((?: +.*\n)+)", inspect.getdoc(function), re.MULTILINE)
    heads = re.findall(r"^    ([\w*]+(?:,\s+[\w*]+)*):", section[1] if section else "", re.MULTILINE)
    return set(re.findall(r"\w+", " ".join(heads)))


@pytest.mark.filterwarnings("ignore::dprox.DproxWarning")
@pytest.mark.parametrize("path", FUNCTIONS)
def test_a_public_function_is_documented_and_its_example_runs(path, tmp_path, monkeypatch):
    function = FUNCTIONS[path]
    assert documented(function) == set(inspect.signature(function).parameters)
    assert re.search(r"^(Returns|Yields):", inspect.getdoc(function), re.MULTILINE)
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(function.__doc__, {}, path, None, 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert tried and not failed


def test_no_modules_import_each_other():
    """Not even from inside a function."""
    graph = grimp.build_graph("dprox", exclude_type_checking_imports=True, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(graph.modules)


def test_names_are_listed_before_they_are_imported():
    script = "import dprox, sys; assert 'numpy' not in sys.modules; print(*dprox.__all__)"
    names = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "filter_signal" in names.split()
    assert (Path(dprox.__file__).parent / "py.typed").exists()
