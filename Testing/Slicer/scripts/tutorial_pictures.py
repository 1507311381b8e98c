"""Renders the pictures of docs/slicer.md from the demo phantom, by pressing the panel's buttons.

python Testing/Slicer/host.py --main-window Testing/Slicer/scripts/tutorial_pictures.py Resources/Screenshots
"""

import sys
from pathlib import Path

import numpy as np
import slicer
from PIL import Image
from scenes import press

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)
panel = slicer.util.getModuleWidget("DISCORegistration")


def save_panel(name):
    panel.parent.show()
    for _ in range(3):
        slicer.app.processEvents()
        panel.parent.resize(520, panel.parent.sizeHint.height())
    panel.parent.grab().save(str(folder / name))


def coronal(view):
    panel.result.show(view)
    return slicer.app.layoutManager().render("Green")


def save_views(name, *views):
    Image.fromarray(np.hstack([coronal(view) for view in views])).save(folder / name, quality=88)


slicer.app.layoutManager().render("Green")
press(panel, panel.demoButton)
save_panel("slicer-panel-ready.png")
press(panel, panel.applyButton)
save_panel("slicer-panel-result.png")
save_views("slicer-overlay.jpg", "before", "after")
save_views("slicer-maps.jpg", "jacobian", "prm")
slicer.util.exit(0)
