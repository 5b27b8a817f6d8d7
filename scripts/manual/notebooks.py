"""For the manual: run each lesson with its solutions, and each recipe, and make pages of the output.

A failed cell fails the build. A run is kept in .site_cache until its text or the library changes.
"""

import base64
import hashlib
import logging
import os
import re
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jupytext
import nbformat
from mkdocs.structure.files import File, Files
from nbclient import NotebookClient
from traitlets.config import Config

ROOT = Path(__file__).parents[2]
CACHE = ROOT / ".site_cache"
log = logging.getLogger("mkdocs.hooks.notebooks")


def on_files(files: Files, config: Any) -> Files:
    lessons = [[path, path.parent / "solutions" / path.name] for path in ROOT.glob("course/*.py")]
    jobs = sorted(lessons + [[path] for path in ROOT.glob("docs/cookbook/*.py")])
    with ThreadPoolExecutor(min(4, len(os.sched_getaffinity(0)))) as pool:
        for scripts, parts in zip(jobs, pool.map(executed, jobs), strict=True):
            for uri, content in _files(scripts, parts):
                files.append(File.generated(config, uri, content=content))
    return files


def executed(scripts: Sequence[Path]) -> list[list[Any]]:
    """The cells of each script, after all have run in one kernel."""
    parts = [jupytext.read(script).cells for script in scripts]
    kept = CACHE / f"{scripts[0].stem}-{_digest(scripts)}.ipynb"
    if not kept.exists():
        notebook = nbformat.v4.new_notebook(cells=[cell for part in parts for cell in part])
        start, environment = time.perf_counter(), os.environ | {"OMP_NUM_THREADS": "1"}
        environment.pop("MPLBACKEND", None)
        with tempfile.TemporaryDirectory() as folder:
            local = Config({"KernelManager": {"transport": "ipc", "ip": f"{folder}/kernel"}})
            NotebookClient(notebook, timeout=600, config=local).execute(cwd=folder, env=environment)
        log.info("Ran %s in %.0f s", scripts[0].name, time.perf_counter() - start)
        CACHE.mkdir(exist_ok=True)
        for stale in CACHE.glob(f"{scripts[0].stem}-*"):
            stale.unlink()
        nbformat.write(notebook, kept)
    cells = iter(nbformat.read(kept, as_version=4).cells)
    return [[next(cells) for _ in part] for part in parts]


def _digest(scripts: Sequence[Path]) -> str:
    sources = [
        *scripts,
        *sorted(ROOT.glob("fenics_inverse/**/*.py")),
        *sorted(ROOT.glob("forms/*.py")),
    ]
    data = os.environ.get("FENICS_INVERSE_DATA", "").encode()
    return hashlib.sha1(data + b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


def _files(
    scripts: Sequence[Path], parts: Sequence[list[Any]]
) -> Iterator[tuple[str, str | bytes]]:
    folder, name = scripts[0].parent.name, scripts[0].stem
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    notebook = nbformat.v4.new_notebook(cells=jupytext.read(scripts[0]).cells, metadata=kernel)
    yield f"{folder}/{name}.ipynb", nbformat.writes(notebook)
    links = f"[This page as a notebook]({name}.ipynb)"
    if len(parts) > 1:
        links = f"[Solutions](solutions/{name}.md) · {links}"
        title = parts[0][0].source.splitlines()[0].removeprefix("# ")
        heading = f"# Solutions to {title}\n\nThese continue [the lesson](../{name}.md)."
        yield from _page(f"{folder}/solutions", name, parts[1], heading, "")
    yield from _page(folder, name, parts[0], "", links)


def _page(
    folder: str, name: str, cells: Sequence[Any], above: str, below: str
) -> Iterator[tuple[str, str | bytes]]:
    blocks = [above]
    for cell in cells:
        is_code = cell.cell_type == "code"
        blocks.append(f"```python\n{cell.source}\n```" if is_code else cell.source)
        printed = ""
        for output in [*cell.get("outputs", ()), {}]:
            data = output.get("data", {})
            if "text" in output:
                printed += output["text"]
                continue
            if printed := _tidied(printed):
                blocks.append(f"```{{.text .output}}\n{printed}\n```")
                printed = ""
            if "image/png" in data:
                picture = f"figures/{name}_{len(blocks)}.png"
                yield f"{folder}/{picture}", base64.b64decode(data["image/png"])
                blocks.append(f"![The figure that this code draws]({picture})")
            elif typeset := data.get("text/markdown", data.get("text/latex")):
                blocks.append(typeset)
            elif "text/html" in data:
                blocks.append(f'<div class="output">{data["text/html"]}</div>')
            elif "text/plain" in data:
                printed = data["text/plain"] + "\n"
    yield f"{folder}/{name}.md", "\n\n".join([*blocks, below]).strip() + "\n"


def _tidied(printed: str) -> str:
    """Without progress bars, and without the file and the line of a warning."""
    printed = re.sub(r"\r[^\n]*\r|\r[^\n]*$", "", printed)
    return re.sub(r"^\S+\.py:\d+: (\w*Warning: .*\n)(  .*\n)?", r"\1", printed, flags=re.M).strip()
