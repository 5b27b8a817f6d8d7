"""The time and memory of `fenics-inverse eit` as a whole process, with a warm form cache."""

import json
import sys
import tempfile
from pathlib import Path

from measure import data_file, process, ratio, spread

COMMAND = Path(sys.executable).with_name("fenics-inverse")

with tempfile.TemporaryDirectory() as folder:
    if measured := data_file("kit4", "datamat_4_4.mat"):
        print("KIT4 case 4_4")
        eit = [COMMAND, "eit", measured, "--tank", "kit4", "--out", folder]
    else:
        print("The simulated example, because FENICS_INVERSE_DATA has no KIT4 files")
        process(COMMAND, "example", folder)
        eit = [
            COMMAND,
            "eit",
            f"{folder}/data.csv",
            "--tank",
            f"{folder}/tank.toml",
            "--out",
            folder,
        ]
    bare = [sys.executable, "-c", "from mpi4py import MPI; import dolfinx.fem.petsc"]
    process(*eit)
    whole, imports, loops = [], [], []
    for _ in range(7):
        seconds, peak = process(*eit)
        summary = json.loads(Path(folder, "summary.json").read_text())
        whole.append(seconds)
        loops.append(summary["seconds"])
        imports.append(process(*bare)[0])

steps = summary["inner_iterations"]
print(f"  whole command      {spread(whole)}, peak {peak:.0f} MB")
print(f"  reconstruction     {spread(loops)}, {len(steps)} outer and {sum(steps)} inner steps")
print(
    f"  importing DOLFINx  {spread(imports)}; the command takes {ratio(whole, imports):.1f} times that"
)

if pig := data_file("recordings", "goemf", "p1130107.get"):
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--tank", "chest", "--linear", "--no-animation", "--quiet", "--out", folder]
        runs = [process(COMMAND, "eit", pig, *flags)[0] for _ in range(4)]
    print(f"1,500 frames of a pig's chest, as a process: {spread(runs[1:])}")
