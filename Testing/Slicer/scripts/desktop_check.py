"""For Slicer's --python-script: runs the module's self-test, then shows its result in every view of the panel."""

import traceback

import slicer


def check():
    slicer.util.selectModule("DISCORegistration")
    panel = slicer.util.getModuleWidget("DISCORegistration")
    slicer.selfTests["DISCORegistration"]()
    panel.scans.volumes["fixed"].setCurrentNode(slicer.util.getNode("Phantom inhale"))
    panel.scans.volumes["moving"].setCurrentNode(slicer.util.getNode("Phantom exhale"))
    assert panel.applyButton.enabled, panel.whyNot.text
    assert panel.result.verdict.text.startswith("PASS"), panel.result.verdict.text
    for view in ("jacobian", "ventilation", "prm", "doubt", "before", "after", "scan"):
        panel.result.show(view)
        assert panel.settings["view"] == view
        slicer.app.processEvents()


try:
    check()
    slicer.util.exit(0)
except Exception:
    traceback.print_exc()
    slicer.util.exit(1)
