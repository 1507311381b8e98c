"""The sliding surface in the fixed scan, and the condition that its two sides neither part nor overlap."""

import numpy as np

from ...geometry.morphology import dilated
from ...scan.anatomy.anatomy import Anatomy
from ...transform.field import DisplacementField
from ..terms.keypoint_penalty import KeypointPenalty
from ..terms.protocol import Term

_POINTS = 4000
_LUNG_CONTACT_MM = 5.0
_TOLERANCE_MM = 3.0


class Surface:
    def __init__(self, anatomy: Anatomy) -> None:
        self.anatomy, self._depth = anatomy, anatomy.depth_mm
        self._step_mm = float(self._depth.grid.spacing[0])
        reach = _LUNG_CONTACT_MM * anatomy.scale / self._step_mm
        self._near_lung = anatomy.lungs.with_values(dilated(anatomy.lungs.values, reach))
        shell = self._depth.with_values((np.abs(self._depth.values) < self._step_mm / 2) & anatomy.body.values).points()
        self._points = self._nearest(shell[np.random.default_rng(0).permutation(len(shell))[:_POINTS]])[0]
        self._area_of_point = len(shell) * self._step_mm**2 / max(len(self._points), 1)

    def contact(
        self, y: DisplacementField, other: DisplacementField, weight: float, *, at_lungs_only: bool
    ) -> tuple[float, Term]:
        """Penalise the distance from the surface under y to the surface under `other`, the map of its other side.

        The second surface is replaced by its tangent planes at the points that are now nearest. The `weight` is for
        each mm² of the surface, and the term comes with its own.
        """
        opposite, normals = self._nearest(other.inverse().map_points(y.map_points(self._points)))
        known = self._near_lung.nearest_at(opposite) if at_lungs_only else self._depth.grid.contains(opposite)
        opposite = opposite[known]
        # A normal is carried by the cofactors of ∇y.
        rows = other.gradient_at(opposite)
        cofactors = np.cross(np.roll(rows, -1, axis=1), np.roll(rows, -2, axis=1))
        normals = _unit(np.einsum("nij,nj->ni", cofactors, normals[known]))
        targets, tolerance_mm = other.map_points(opposite), _TOLERANCE_MM * self.anatomy.scale
        term = KeypointPenalty(y.grid, self._points[known], targets, tolerance_mm, normals=normals)
        return weight * self._area_of_point, term

    def _nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Find the nearest point of the surface to each of these, and the normal there."""
        offsets = self._step_mm * np.eye(3)[:, None]
        normals = _unit((self._depth.linear_at(points + offsets) - self._depth.linear_at(points - offsets)).T)
        return points - self._depth.linear_at(points)[:, None] * normals, normals


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-6)
