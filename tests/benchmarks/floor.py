"""What a row costs with no arithmetic: importing the libraries, and moving its files' bytes.

Run as `python floor.py PLAN.json`. The reading overlaps the imports, as it does in mrplug.
"""

import gc
import json
import os
import sys
from concurrent.futures import ThreadPoolExecutor

PIECE = 8 << 20


def read(name):
    from isal import igzip_lib

    inflater = igzip_lib.IgzipDecompressor(flag=igzip_lib.DECOMP_GZIP)
    piece = bytearray(PIECE)
    with open(name, "rb", buffering=0) as file:
        while count := file.readinto(piece):
            if name.endswith(".gz"):
                inflater.decompress(memoryview(piece)[:count])


def write(name, size, sample):
    from isal import isal_zlib

    with open(name, "wb", buffering=0) as file:
        for start in range(0, size, len(sample)):
            piece = sample[: size - start]
            file.write(isal_zlib.compress(piece, 1) if name.endswith(".gz") else piece)


if __name__ == "__main__":
    gc.disable()
    sys.setswitchinterval(0.0005)
    with open(sys.argv[1]) as file:
        plan = json.load(file)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        reads = pool.map(read, plan["inputs"])
        for module in plan["modules"]:
            __import__(module)
        if "jax" in plan["modules"]:
            sys.modules["jax"].devices()
        list(reads)
        with open(plan["sample"], "rb") as file:
            sample = memoryview(file.read())
        list(pool.map(lambda output: write(*output, sample), plan["outputs"].items()))
    os._exit(0)
