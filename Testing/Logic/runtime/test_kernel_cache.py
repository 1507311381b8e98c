import json
import subprocess
import sys
from pathlib import Path

import DISCOLogic

KERNELS = """
import json, sys
import numpy as np
from DISCOLogic.runtime.parallel import kernel

@kernel
def roots(values):
    if values.min() < 0:
        raise ValueError("negative")
    return np.sqrt(values)

@kernel
def total(values):
    return roots(values).sum()

found = {"roots": roots(np.array([4.0, 9.0])).tolist(), "has_compiler": "numba.np.arrayobj" in sys.modules}
try:
    roots(np.array([-1.0]))
except ValueError as error:
    assert str(error) == "negative"
if sys.argv[1:]:
    found["total"] = total(np.array([4.0, 9.0]))
print(json.dumps(found | {"loaded": sum(roots.stats.cache_hits.values())}))
"""


def test_a_cached_kernel_runs_without_the_compiler_and_can_still_be_compiled_into_another(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(DISCOLogic.__file__).parents[1]))
    (tmp_path / "kernels.py").write_text(KERNELS)

    def run(*words):
        return json.loads(subprocess.check_output([sys.executable, tmp_path / "kernels.py", *words]))

    assert run() == {"roots": [2, 3], "has_compiler": True, "loaded": 0}
    assert run("total") == {"roots": [2, 3], "has_compiler": False, "loaded": 1, "total": 5}
