"""Install environment.yml into a folder with py-rattler, for those who have no conda.

python scripts/conda_forge.py PREFIX
"""

import asyncio
import sys
from pathlib import Path

import rattler
import yaml


async def create(prefix: str) -> None:
    wanted = yaml.safe_load(Path("environment.yml").read_text(encoding="utf-8"))["dependencies"]
    machine = rattler.VirtualPackage.detect()
    packages = await rattler.solve(["conda-forge"], wanted, virtual_packages=machine)
    await rattler.install(packages, prefix, show_progress=sys.stderr.isatty())


asyncio.run(create(sys.argv[1]))
