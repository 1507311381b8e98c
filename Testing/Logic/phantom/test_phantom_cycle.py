import numpy as np

from DISCOLogic.geometry.grid import to_zyx
from DISCOLogic.geometry.volume import Volume


def test_each_phase_shows_the_vessels_and_the_tumour_where_the_true_motion_puts_them(phantom_cycle):
    tumour = Volume.of(phantom_cycle.tumour)
    assert abs(tumour.values.sum() * tumour.grid.cell_volume / (np.pi / 6 * 10**3) - 1) < 0.05
    scans = [Volume.of(scan) for scan in phantom_cycle.scans]
    for points in (phantom_cycle.landmarks, to_zyx(tumour.points())):
        inhaled_hu = scans[0].linear_at(to_zyx(points)).mean()
        for phase, scan in enumerate(scans):
            moved = phantom_cycle.position(points, phase / 8)
            assert np.allclose(phantom_cycle.origin(moved, phase / 8), points, atol=1e-6)
            assert abs(scan.linear_at(to_zyx(moved)).mean() - inhaled_hu) < 50
        assert scans[4].linear_at(to_zyx(points)).mean() < inhaled_hu - 100


def test_the_breath_starts_at_the_full_inhale_and_its_loops_are_a_fifth_as_wide_as_long(phantom_cycle):
    paths = np.stack([phantom_cycle.position(phantom_cycle.landmarks, step / 40) for step in range(40)], axis=1)
    assert np.allclose(paths[:, 0], phantom_cycle.landmarks) and paths[..., 2].mean(axis=0).argmin() == 0
    paths -= paths.mean(axis=1, keepdims=True)
    length, width, _ = np.ptp(paths @ np.linalg.svd(paths)[2].transpose(0, 2, 1), axis=1).T
    assert 0.17 < np.median(width / length) < 0.25
