"""Rules of docs/architecture.md that the import layers of `make lint` do not cover."""

import ast
import collections
import graphlib

import grimp
import pytest

from tests.helpers import ROOT


def test_no_modules_import_each_other():
    graph = grimp.build_graph("tsghmc_cli", exclude_type_checking_imports=True, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 300  # a cycle raises, and names its modules


def test_no_two_classes_share_a_name():
    files = collections.defaultdict(list)
    for path in (ROOT / "tsghmc_cli").rglob("*.py"):
        for node in ast.parse(path.read_bytes()).body:
            if isinstance(node, ast.ClassDef):
                files[node.name.lstrip("_")].append(path.name)
    del files["Constants"]  # each component of a sampler has its own, which are found by this name
    assert {name: each for name, each in files.items() if len(each) > 1} == {}


@pytest.mark.parametrize(("folder", "libraries"), [("numpyro", ["numpyro"]), ("pymc", ["pymc", "pytensor", "bambi"])])
def test_only_its_own_folder_imports_a_modelling_language(folder, libraries):
    graph = grimp.build_graph("tsghmc_cli", include_external_packages=True, cache_dir=None)
    inside = {*libraries, *graph.find_descendants(f"tsghmc_cli.models.{folder}")}
    importers = {importer for module in inside for importer in graph.find_modules_that_directly_import(module)}
    assert importers <= inside
