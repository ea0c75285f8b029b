import ast
import subprocess
import sys
import tomllib
from collections import Counter

from samples import ROOT

SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]
LAYERS = [
    ["errors", "core", "settings", "sql", "config"],
    ["tables", "store", "measures"],
    ["ingest", "models", "leaves", "reconcile", "aggregate", "evaluate", "report"],
    ["runtime", "tasks", "flows"],
    ["api", "explorer"],
    ["cli", "__init__"],
]
HEIGHTS = {name: height for height, layer in enumerate(LAYERS) for name in layer}


def modules():
    for package, folder in SETUP["package-dir"].items():
        for path in (ROOT / folder).rglob("*.py"):
            yield [*package.split("."), *path.relative_to(ROOT / folder).with_suffix("").parts], path


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_one_way():
    upward = [
        f"{path.name} imports {'.'.join(name)}"
        for module, path in modules()
        for name in imports(path)
        if name[0] == "tallycast" and HEIGHTS.get([*name, "api"][1], HEIGHTS["api"]) > HEIGHTS[module[1]]
    ]
    assert upward == []


def test_only_the_flow_and_the_runtime_import_prefect():
    users = {
        module[1] for module, path in modules() for name in imports(path) if name[0].startswith("prefect")
    }
    assert users == {"flows", "runtime"}


def test_neither_a_query_nor_a_direct_run_loads_prefect():
    ways_in = "tallycast.cli.main, tallycast.api, tallycast.runtime.launch"
    code = f"import sys, {ways_in}; print('prefect' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_every_package_is_listed_for_the_wheel():
    found = {".".join(module[:-1]) for module, _ in modules()}
    assert found == set(SETUP["packages"])


def test_no_folder_is_crowded():
    sizes = Counter(".".join(module[:-1]) for module, _ in modules())
    assert sizes["tallycast"] <= 4
    assert [folder for folder, size in sizes.items() if size > 18] == []


def test_a_class_name_means_one_thing():
    names = Counter(
        node.name
        for _, path in modules()
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert [name for name, count in names.items() if count > 1] == []
