import os
import subprocess
import sys

PROGRAM = """
import mmap, os
import fenics_inverse

def pages():
    return int(open("/proc/self/statm").read().split()[1])

before = pages()
for _ in range(50_000):
    mmap.mmap(-1, 16384).close()
print((pages() - before) * mmap.PAGESIZE, os.environ.get("UCX_RCACHE_ENABLE"))
"""


def test_a_lone_process_keeps_no_record_of_the_memory_that_it_frees():
    environment = {name: value for name, value in os.environ.items() if "UCX" not in name}
    output = subprocess.check_output([sys.executable, "-c", PROGRAM], env=environment, text=True)
    growth, setting = output.split()
    assert int(growth) < 1e6
    assert setting == "None"
