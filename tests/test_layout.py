import ast
import subprocess
import sys
import tomllib

from samples import ROOT

SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]
STAGES = [
    "ingest",
    "models",
    "measures",
    "temporal",
    "leaves",
    "aggregate",
    "hierarchy",
    "evaluate",
    "report",
]
# Whatever is not named here is vocabulary, at height 0.
HEIGHTS = dict.fromkeys(STAGES, 1) | {"tasks": 2, "flows": 3, "api": 4, "explorer": 4, "cli": 5}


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
        if name[0] == "tallycast"
        and module[1] != "__init__"
        and HEIGHTS.get(name[-1 if len(name) == 1 else 1], 0) > HEIGHTS.get(module[1], 0)
    ]
    assert upward == []


def test_only_flows_and_tasks_import_prefect():
    users = {
        module[1] for module, path in modules() for name in imports(path) if name[0].startswith("prefect")
    }
    assert users == {"flows", "tasks"}


def test_neither_a_query_nor_a_direct_run_loads_prefect():
    ways_in = "tallycast.cli.main, tallycast.api, tallycast.runtime.launch"
    code = f"import sys, {ways_in}; print('prefect' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_every_package_is_listed_for_the_wheel():
    found = {".".join(module[:-1]) for module, _ in modules()}
    assert found == set(SETUP["packages"])
