"""Fills numba's cache, so that test processes that start together do not each compile the same kernels."""

import tempfile
from pathlib import Path

import DISCOLogic as disco
from DISCOLogic.phantom import small_phantom


def main():
    pair = small_phantom(sliding=True)
    for preset in ("paper", "default"):
        result = disco.register(
            pair.fixed, pair.moving, parameters=disco.Parameters.preset(preset).replace(iterations=1)
        )
    with tempfile.TemporaryDirectory() as folder:
        result.save(Path(folder, "result"))


if __name__ == "__main__":
    main()
