"""Fails where one package imports, inherits or overrides a private name of another.

Ruff's SLF001 covers the rest: a private attribute of any object but `self`.
"""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

ROOTS = ("streamcv", "producers")


def package(module: str) -> str:
    """streamcv.wire for streamcv.wire.sending.link."""
    return ".".join(module.split(".")[: 2 if module.startswith("streamcv") else 1])


def is_private(name: str) -> bool:
    return name.startswith("_") and not name.endswith("__")


def private_members(definition: ast.ClassDef) -> set[str]:
    names = set()
    for node in ast.walk(definition):
        if isinstance(node, ast.FunctionDef):
            names.add(node.name)
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "self":
            names.add(node.attr)
    return set(filter(is_private, names))


def faults(folder: Path) -> Iterator[str]:
    trees = {
        path.relative_to(folder): ast.parse(path.read_text("utf-8"))
        for root in ROOTS
        for path in sorted((folder / root).rglob("*.py"))
    }
    homes = {path: package(".".join(path.with_suffix("").parts)) for path in trees}
    classes = [
        (path, node)
        for path, tree in trees.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.ClassDef)
    ]
    for path, tree in trees.items():
        for node in ast.walk(tree):
            module = getattr(node, "module", None) or ""
            if isinstance(node, ast.ImportFrom) and package(module) != homes[path]:
                for name in filter(is_private, (alias.name for alias in node.names)):
                    yield f"{path}:{node.lineno}: imports {name} from {module}"
    for path, child in classes:
        bases = {ast.unparse(base).rpartition(".")[2] for base in child.bases}
        for other, base in classes:
            if base.name in bases and homes[other] != homes[path]:
                for name in sorted(private_members(child) & private_members(base)):
                    yield f"{path}:{child.lineno}: {child.name} uses {name} of {other}"


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(sys.argv[1] if sys.argv[1:] else "."))) or None)
