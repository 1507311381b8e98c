"""What a pair makes of two scans with their lungs."""

import numpy as np
import pytest

from DISCOLogic import Parameters
from DISCOLogic.geometry.volume import Volume
from DISCOLogic.scan.lungs import Lungs
from DISCOLogic.scan.pair import ScanPair
from Testing.known_lungs import edited, scan_of


@pytest.mark.parametrize("is_of_cycle", [False, True])
def test_a_lung_that_one_scan_lacks_is_left_out_of_both_but_not_of_a_cycles_chest(sliding, is_of_cycle):
    right_lung = edited(sliding.moving_mask, lambda labels: labels == 1)
    fixed, moving = (
        scan_of(image).with_lungs(Lungs(Volume.of(mask))).at_scale(sliding.scale)
        for image, mask in ((sliding.fixed, sliding.fixed_mask), (sliding.moving, right_lung))
    )
    parameters = Parameters(scale=sliding.scale)
    pair = ScanPair(fixed, moving, parameters, is_of_cycle=is_of_cycle)
    assert pair.flaws.missing_lung.lacking == 1
    assert np.array_equal(pair.fixed.registered_lungs.values, fixed.lungs.labels.values == 1)
    assert (pair.chest_images[0] is fixed.chest_image(parameters.chest_voxel_mm)) == is_of_cycle
