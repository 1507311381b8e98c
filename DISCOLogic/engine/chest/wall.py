"""The chest wall: all of the body outside the sliding surface."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from ...geometry.grid import Grid
from ...geometry.morphology import dilated
from ...geometry.resample import resample
from ...geometry.sampling import sample_linear
from ...geometry.volume import Volume
from ...parameters import Parameters
from ...runtime import parallel
from ...scan.anatomy.anatomy import Anatomy
from ...transform.field import DisplacementField
from ..multilevel import DataTerms
from ..objective import energy
from ..terms.rigidity import Rigidity
from .levels import ChestLevel
from .side import Side, distance
from .surface import Surface

_CLEARLY_BETTER = 0.9
_UPPER_SHARE = 0.3
_BONE_POINTS = 1500
_BONE_WINDOW_HU = (-100, 500)
_REACH, _REACH_AT_BASES = (5, 3, 3), (14, 3, 3)  # in voxels
_SHORTEST_WHOLE_LUNGS_MM = 150


@dataclass(eq=False)
class Wall:
    side: Side
    has_rigid_bones: bool
    lungs: DisplacementField
    parameters: Parameters

    def fit(self, levels: Sequence[ChestLevel], surface: Surface) -> None:
        parameters, bones = self.parameters, surface.anatomy.bones

        def data_terms(level: ChestLevel, y: DisplacementField) -> DataTerms:
            terms = [surface.contact(y, self.lungs, parameters.contact_weight, at_lungs_only=True)]
            if self.has_rigid_bones:
                terms.append((parameters.rigidity_weight, Rigidity(y.grid, bones.points(), bones.grid.cell_volume)))
            return distance(level, _voxels(level, surface.anatomy), y, parameters), terms

        self.side = self.side.register(levels, None, data_terms, parameters)


def fit_wall_coarsely(
    levels: Sequence[ChestLevel],
    surface: Surface,
    lungs: DisplacementField,
    lungs_box: Grid,
    lungs_affine: np.ndarray,
    parameters: Parameters,
) -> Wall:
    """Register the wall from two starts, and let the coarse levels decide between them.

    As a rule the wall stays where the bones are, and the lungs slide along it. But where nothing slides and the whole
    body is stretched, as in a deformed copy of a scan, it has to follow the lungs, and its bones cannot be rigid.
    """
    grid, rigid = levels[0].control_grid(levels[0].fixed.grid), _rigid_start(levels[-1], surface.anatomy, lungs)
    stretched = _extrapolate(lungs.refined(levels[0].control_grid(lungs_box)), lungs_affine, grid)
    sliding = Wall(Side("wall", DisplacementField.affine(grid, rigid), rigid), True, lungs, parameters)
    following = Wall(Side("wall", stretched, lungs_affine), False, lungs, parameters)

    parallel.each(lambda wall: wall.fit(levels, surface), (sliding, following))
    maps = sliding.side.y, following.side.y
    voxels = _voxels(levels[-1], surface.anatomy)
    for y in maps:
        voxels.values[~levels[-1].in_view(voxels.grid, y)] = False
    misfits = [energy(distance(levels[-1], voxels, y, parameters), y.displacement) for y in maps]
    return sliding if misfits[1] >= _CLEARLY_BETTER * misfits[0] else following


def _voxels(level: ChestLevel, anatomy: Anatomy) -> Volume:
    """Mark the wall, with the skin's edge, but without the voxels into which the cavity is blurred."""
    depth, body = (resample(part, level.fixed.grid).values for part in (anatomy.depth_mm, anatomy.body))
    return level.fixed.with_values((depth < -level.voxel_mm) & (body > 0.05))


def _extrapolate(y: DisplacementField, affine: np.ndarray, grid: Grid) -> DisplacementField:
    """Put the map on a wider grid. Beyond its own, it keeps its departure from the affine map."""
    departure = DisplacementField(y.grid, y.displacement - DisplacementField.affine(y.grid, affine).displacement)
    return DisplacementField(
        grid, departure.refined(grid).displacement + DisplacementField.affine(grid, affine).displacement
    )


def _rigid_start(level: ChestLevel, anatomy: Anatomy, lungs: DisplacementField) -> np.ndarray:
    """Find the 3 × 4 matrix that lays the bones on each other best, among shifts of the way that the upper lungs go.

    Even the upper lungs may move by more than half a vertebra, from where an optimiser would slip to the next one.
    A scan that holds only a part of the lungs may hold their bases, which move much further.
    """
    points = anatomy.lungs.points(17)
    reach = np.array(_REACH if np.ptp(points[:, 0]) > _SHORTEST_WHOLE_LUNGS_MM * anatomy.scale else _REACH_AT_BASES)
    offsets = (np.indices(2 * reach + 1).reshape(3, -1).T - reach) * level.voxel_mm
    upper = points[points[:, 0] >= np.quantile(points[:, 0], 1 - _UPPER_SHARE)]
    mapped = lungs.map_points(upper)
    fitted = Rotation.align_vectors(mapped - mapped.mean(0), upper - upper.mean(0))[0].as_matrix()
    near_bone = dilated(anatomy.bones.values, 2) & (anatomy.depth_mm.values < 0) & anatomy.body.values
    points = anatomy.bones.with_values(near_bone).points(int(near_bone.sum()) // _BONE_POINTS + 1)
    fixed = level.fixed.linear_at(points).clip(*_BONE_WINDOW_HU)
    fixed -= fixed.mean()

    def best_shift(turn: np.ndarray) -> tuple[float, np.ndarray]:
        shifts = mapped.mean(0) - turn @ upper.mean(0) + offsets
        grid = level.moving.grid
        starts, steps = grid.to_indices(points @ turn.T).T.astype(np.float32, "C"), grid.in_voxels(shifts.T)
        moving = sample_linear(level.moving.values, starts[:, None] + steps[..., None]).clip(*_BONE_WINDOW_HU)
        correlations = moving @ fixed / (moving.std(1) + 1)
        return correlations.max(), np.column_stack([turn, shifts[correlations.argmax()]])

    # A breath tilts the upper lungs even when the patient lies still, so no rotation is tried as well.
    return max(parallel.each(best_shift, (np.eye(3), fitted)), key=lambda found: found[0])[1]
