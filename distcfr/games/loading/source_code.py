"""A hash of the code behind a user's class, by which a run notices that the code was edited."""

import ast
import hashlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from distcfr.base.storage import Location
from distcfr.base.text import read_text

MOST_CODE_BYTES = 2**22


def source_digest(definition: object) -> str | None:
    """A hash of the file that defines a class or function, and of the user's files that it imports.

    Comments, layout, the files' location and a script's `if __name__ == "__main__"` block do not
    count. The result is None if there is no source file, as in a notebook.
    """
    module = sys.modules.get(definition.__module__)
    file = getattr(module, "__file__", None) or ""
    if not file.lower().endswith(".py") or not Location.of(file).is_file():
        return None
    # Absolute imports are looked for in the folder that holds the file, or its top package.
    packages = getattr(module, "__package__", None) or ""
    root = Path(file).absolute().parents[len(packages.split(".")) if packages else 0]
    files, digest = [file], hashlib.sha256()
    for path in files:  # The loop appends to this list.
        program = ast.parse(read_text(Location.of(path), "Python file", MOST_CODE_BYTES), path)
        program.body = [statement for statement in program.body if not _is_main_block(statement)]
        digest.update(ast.unparse(program).encode() + b"\0")
        imported = _imported_files(program, Path(path).absolute(), root)
        files += [other for other in dict.fromkeys(imported) if other not in files]
    return digest.hexdigest()[:32]


def _is_main_block(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.If) and ast.unparse(statement.test) == "__name__ == '__main__'"


def _imported_files(program: ast.Module, file: Path, root: Path) -> Iterator[str]:
    """The Python files below `root` that the program imports, other than installed libraries."""
    is_library_folder = root.name in ("site-packages", "dist-packages")
    for node in ast.walk(program):
        if isinstance(node, ast.Import):
            start, names = root, [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = file.parents[node.level - 1] if node.level else root
            names = [f"{node.module or ''}.{alias.name}" for alias in node.names]
        else:
            continue
        for name in names:
            path = start
            for part in filter(None, name.split(".")):
                path /= part
                is_foreign = path.parent == root and (is_library_folder or part == "distcfr")
                if is_foreign and path not in file.parents:
                    break
                yield from filter(os.path.isfile, (f"{path}.py", str(path / "__init__.py")))
