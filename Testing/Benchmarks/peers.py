"""ConvexAdam and elastix, given what DIS-CO is given. Neither is a dependency: docs/benchmarks.md installs them.

A peer is a function that loads its program and returns the registration proper, so that loading is not timed.
"""

import ctypes
import platform
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk

from .cases import Pair

_MARGIN_MM, _HU_RANGE = 12, (-1024, 200)


class CommonGrid:
    """Both scans on one grid of cubes round the fixed lungs, after stretching the moving lungs' box onto theirs."""

    def __init__(self, pair: Pair, voxel_mm: float, *, blank_outside_lungs: bool) -> None:
        fixed_box, moving_box = _box(pair.fixed_mask), _box(pair.moving_mask)
        self.voxel_mm, self._origin = voxel_mm, fixed_box[0] - _MARGIN_MM
        self._stretch = np.ptp(moving_box, axis=0) / np.ptp(fixed_box, axis=0)
        self._offset = moving_box[0] - self._stretch * fixed_box[0]
        eights = np.ceil((np.ptp(fixed_box, axis=0) + 2 * _MARGIN_MM) / (8 * voxel_mm))
        self._size = [8 * int(count) for count in eights]
        box_to_box = sitk.AffineTransform(np.diag(self._stretch).ravel(), self._offset)
        self.fixed, self.fixed_mask = self._take(pair.fixed, pair.fixed_mask, sitk.Transform(), blank_outside_lungs)
        self.moving, self.moving_mask = self._take(pair.moving, pair.moving_mask, box_to_box, blank_outside_lungs)

    def _take(
        self, scan: sitk.Image, mask: sitk.Image, transform: sitk.Transform, blank: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        def resampled(image: sitk.Image, outside: float) -> np.ndarray:
            grid = (self._origin, [self.voxel_mm] * 3, np.eye(3).ravel())
            image = sitk.Resample(image, self._size, transform, sitk.sitkLinear, *grid, outside, sitk.sitkFloat32)
            return sitk.GetArrayFromImage(image)

        lung_share, values = resampled(mask > 0, 0), np.clip(resampled(scan, -1000), *_HU_RANGE)
        return values * lung_share if blank else values, (lung_share > 0.5).astype(np.uint8)

    def displacement(self, voxel_shifts: np.ndarray) -> sitk.Image:
        """The whole map, in LPS mm, from a peer's shifts in voxels along x, y and z of this grid."""
        field = np.empty(voxel_shifts.shape, np.float32)
        for axis, indices in enumerate(np.indices(field.shape[:3], sparse=True)[::-1]):
            start = self._origin[axis] + self.voxel_mm * indices
            end = self._stretch[axis] * (start + self.voxel_mm * voxel_shifts[..., axis]) + self._offset[axis]
            field[..., axis] = end - start
        image = sitk.GetImageFromArray(field, isVector=True)
        image.SetOrigin(self._origin)
        image.SetSpacing([self.voxel_mm] * 3)
        return image


def _box(mask: sitk.Image) -> np.ndarray:
    """The lowest and the highest corner of the lungs, in mm."""
    lungs = sitk.GetArrayViewFromImage(mask) > 0
    ends = np.array([np.flatnonzero(lungs.any(axis=others))[[0, -1]] for others in ((0, 1), (0, 2), (1, 2))])
    corners = [
        mask.TransformIndexToPhysicalPoint(corner)
        for corner in np.stack(np.meshgrid(*ends), -1).reshape(-1, 3).tolist()
    ]
    return np.array([np.min(corners, axis=0), np.max(corners, axis=0)])


Registration = Callable[[Pair], tuple[CommonGrid, np.ndarray]]


def convexadam(threads: int, iterations: int = 50) -> Registration:
    """With its authors' settings for the lung task of Learn2Reg."""
    import nibabel
    import torch
    from convexAdam.convex_adam_MIND import convex_adam_pt

    torch.set_num_threads(threads)
    _keep_freed_memory()

    def register(pair: Pair) -> tuple[CommonGrid, np.ndarray]:
        grid = CommonGrid(pair, 1.5, blank_outside_lungs=False)
        with tempfile.TemporaryDirectory() as folder:
            masks = {f"path_{role}_mask": str(Path(folder, f"{role}.nii")) for role in ("fixed", "moving")}
            for mask, file in zip((grid.fixed_mask, grid.moving_mask), masks.values(), strict=True):
                nibabel.Nifti1Image(mask, np.eye(4)).to_filename(file)
            shifts = convex_adam_pt(
                torch.from_numpy(grid.fixed),
                torch.from_numpy(grid.moving),
                grid_sp=4,
                disp_hw=6,
                lambda_weight=0.65,
                selected_niter=iterations,
                dtype=torch.float32,
                use_mask=True,
                **masks,
            )
        return grid, shifts[..., ::-1]

    return register


def _keep_freed_memory() -> None:
    """On a virtual machine, ConvexAdam would otherwise spend much of its time on fresh pages."""
    if platform.libc_ver()[0] == "glibc":
        mallopt, trim_threshold, most_mappings = ctypes.CDLL(None).mallopt, -1, -4
        mallopt(most_mappings, 0)
        mallopt(trim_threshold, -1)


def elastix(threads: int, iterations: int = 1000) -> Registration:
    """With the parameter set Par0011, its entry to EMPIRE10."""
    import itk

    itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(threads)
    new_parameters = itk.ParameterObject.New  # ITK loads its libraries at their first use

    def parameters(*stages: dict[str, Any]) -> Any:
        maps = new_parameters()
        for stage in stages:
            maps.AddParameterMap({name: str(words).split() for name, words in stage.items()})
        return maps

    def register(pair: Pair) -> tuple[CommonGrid, np.ndarray]:
        grid = CommonGrid(pair, 1.0, blank_outside_lungs=True)
        scans = itk.image_from_array(grid.fixed), itk.image_from_array(grid.moving)
        affine, coarse, fine = _par0011(iterations)
        _, start = itk.elastix_registration_method(
            *scans, parameter_object=parameters(affine, coarse), log_to_console=False
        )
        _, found = itk.elastix_registration_method(
            *scans,
            parameter_object=parameters(fine),
            initial_transform_parameter_object=start,
            fixed_mask=itk.image_from_array(grid.fixed_mask),
            log_to_console=False,
        )
        with tempfile.TemporaryDirectory() as folder:
            field = itk.transformix_deformation_field(scans[1], found, output_directory=folder)
        return grid, itk.array_from_image(field)

    return register


def _par0011(iterations: int) -> tuple[dict[str, Any], ...]:
    every_stage = {
        "NumberOfResolutions": 5,
        "FixedImagePyramid": "FixedRecursiveImagePyramid",
        "MovingImagePyramid": "MovingRecursiveImagePyramid",
        "ImagePyramidSchedule": "16 16 16  8 8 8  4 4 4  2 2 2  1 1 1",
        "Optimizer": "AdaptiveStochasticGradientDescent",
        "AutomaticParameterEstimation": "true",
        "MaximumNumberOfIterations": iterations,
        "ImageSampler": "RandomCoordinate",
        "NumberOfSpatialSamples": 2000,
        "NewSamplesEveryIteration": "true",
        "MaximumNumberOfSamplingAttempts": 50,
        "Interpolator": "LinearInterpolator",
        "Resampler": "DefaultResampler",
        "ResampleInterpolator": "FinalLinearInterpolator",
        "WriteResultImage": "false",
    }
    affine = every_stage | {
        "Registration": "MultiResolutionRegistration",
        "Transform": "AffineTransform",
        "Metric": "AdvancedNormalizedCorrelation",
        "AutomaticScalesEstimation": "true",
    }
    coarse = every_stage | {
        "Registration": "MultiMetricMultiResolutionRegistration",
        "Transform": "RecursiveBSplineTransform",
        "Metric": "AdvancedNormalizedCorrelation TransformBendingEnergyPenalty",
        "UseRelativeWeights": "true",
        "Metric0RelativeWeight": 1.0,
        "Metric1RelativeWeight": 0.05,
        "FinalGridSpacingInPhysicalUnits": 10,
        "GridSpacingSchedule": "8 8 4 2 1",
    }
    fine = coarse | {
        "ImagePyramidSchedule": "4 4 4  3 3 3  2 2 2  1 1 1  1 1 1",
        "MaximumNumberOfIterations": 2 * iterations,
        "FinalGridSpacingInPhysicalUnits": 5,
        "GridSpacingSchedule": "16 8 4 2 1",
        "ErodeMask": "false false true true true",
    }
    return affine, coarse, fine


PEERS: dict[str, Callable[..., Registration]] = {"convexadam": convexadam, "elastix": elastix}
PEER_MODULES = {"convexadam": ("convexAdam", "torch", "nibabel", "sklearn"), "elastix": ("itk",)}
