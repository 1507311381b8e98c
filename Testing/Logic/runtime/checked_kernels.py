"""Runs the kernels that use lanes on tiny volumes, whose rows end on either side of a multiple of the lanes' width.

`test_lanes.py` runs it with the check of bounds on, and the width as its argument.
"""

import sys

import numpy as np

from DISCOLogic.runtime import processor

RANDOM = np.random.default_rng(0)


def noise(*shape):
    return RANDOM.normal(size=shape).astype(np.float32)


def run_kernels(width):
    """The imports wait for the lanes' width to be set."""
    from DISCOLogic.engine.keypoints import correlation_costs, marginals, search_space, tree
    from DISCOLogic.engine.terms import boundary, correlation, ngf, rigidity, ventilation, volume_change
    from DISCOLogic.geometry import filters, morphology
    from DISCOLogic.geometry.grid import Grid
    from DISCOLogic.geometry.volume import Volume
    from DISCOLogic.transform.field import DisplacementField
    from DISCOLogic.transform.piece_gradient import PieceGradient
    from DISCOLogic.transform.warp import warp

    grid = Grid(np.zeros(3), np.ones(3), (6, 7, width))
    image, everywhere = Volume(noise(*grid.shape), grid), np.ones(grid.shape, bool)
    controls = Grid.of_cells(grid.origin, grid.upper, (2, 3, width // 2))
    y = DisplacementField(controls, 3 * noise(3, *controls.shape))  # much of it lands beyond the image

    filters.smoothed(image.values, 1.0, "edge")
    morphology.dilated(image.values > 0, 1)
    warp(image, y, grid).computed()
    whole = tuple(slice(0, count) for count in grid.shape)
    gradient = PieceGradient(y.refined(grid).displacement, Volume(everywhere, grid), whole, 1.5)
    gradient.determinants(), gradient.at(grid.corners())

    for term in (
        boundary.Boundary(image, image, everywhere, controls),
        correlation.LocalCorrelation(image, image, everywhere, controls, 2.0, 1.0),
        ngf.NormalisedGradientFields(image, image, everywhere, controls, 1.0),
        rigidity.Rigidity(controls, grid.points().reshape(-1, 3), 1.0),
        ventilation.JacobianCurvature(controls, np.ones(np.subtract(controls.shape, 1))),
        volume_change.VolumeChange(controls),
    ):
        term(y.displacement, np.zeros_like(y.displacement), 1.0)

    space = search_space.SearchSpace(reach=1 + width % 9, step=1, patch_side=3 + width % 3 * 2, patch_stride=1)
    keypoints, lattices = grid.corners(0).astype(int), correlation_costs.lattices(image, space, 1.0)
    costs = correlation_costs.correlation_costs(lattices, lattices, keypoints, space)
    marginals.to_marginals(costs, tree.spanning_tree(grid.corners(0), noise(8), 1.0), 1.0)


if __name__ == "__main__":
    processor.LANES = int(sys.argv[1])
    for width in (5, 7, 8, 9, 15, 16, 17, 31, 32, 33, 63, 64, 65, 129):
        run_kernels(width)
