"""Stands in for qSlicerLayoutManager: three real slice logics, which Slicer's displayable managers render."""

import slicer
import vtk
from vtk.util.numpy_support import vtk_to_numpy

_ORIENTATIONS = {"Red": "Axial", "Green": "Coronal", "Yellow": "Sagittal"}
_MANAGERS = ("vtkMRMLColorLegendDisplayableManager", "vtkMRMLSegmentationsDisplayableManager2D")
_SIZE = (640, 440)


class LayoutManager:
    def __init__(self, application_logic):
        self._application_logic = application_logic
        self._logics = vtk.vtkCollection()
        self._windows = {}
        slicer.vtkMRMLSliceNode.AddDefaultSliceOrientationPresets(slicer.mrmlScene)
        for name, orientation in _ORIENTATIONS.items():
            logic = slicer.vtkMRMLSliceLogic()
            logic.SetMRMLApplicationLogic(application_logic)
            logic.SetMRMLScene(slicer.mrmlScene)
            node = logic.AddSliceNode(name)
            node.SetDefaultOrientation(orientation)
            node.SetOrientation(orientation)
            logic.ResizeSliceNode(*_SIZE)
            self._logics.AddItem(logic)
        application_logic.SetSliceLogics(self._logics)

    def mrmlSliceLogics(self):
        return self._logics

    def pixels(self, name):
        """A view's blended layers as RGB, top row first."""
        blend = self._application_logic.GetSliceLogicByLayoutName(name).GetImageDataConnection().GetProducer()
        blend.Update()
        return _rgb(blend.GetOutput())

    def render(self, name):
        """A view as Slicer draws it, with segments, and with the legends added since the view's first rendering."""
        if name not in self._windows:
            self._windows[name] = self._open(name)
        window, mapper, _ = self._windows[name]
        mapper.SetInputConnection(self._application_logic.GetSliceLogicByLayoutName(name).GetImageDataConnection())
        window.Render()
        grab = vtk.vtkWindowToImageFilter()
        grab.SetInput(window)
        grab.ReadFrontBufferOff()
        grab.Update()
        return _rgb(grab.GetOutput())

    def _open(self, name):
        mapper, actor, renderer = vtk.vtkImageMapper(), vtk.vtkActor2D(), vtk.vtkRenderer()
        mapper.SetColorWindow(255)
        mapper.SetColorLevel(127.5)
        actor.SetMapper(mapper)
        renderer.AddViewProp(actor)
        window = vtk.vtkRenderWindow()
        window.SetSize(*_SIZE)
        window.AddRenderer(renderer)
        interactor = vtk.vtkGenericRenderWindowInteractor()
        interactor.SetRenderWindow(window)
        factory = slicer.vtkMRMLSliceViewDisplayableManagerFactory.GetInstance()
        factory.SetMRMLApplicationLogic(self._application_logic)
        for manager in _MANAGERS:
            if not factory.IsDisplayableManagerRegistered(manager):
                factory.RegisterDisplayableManager(manager)
        managers = factory.InstantiateDisplayableManagers(renderer)
        managers.SetMRMLDisplayableNode(self._application_logic.GetSliceLogicByLayoutName(name).GetSliceNode())
        return window, mapper, (managers, interactor)


def _rgb(image):
    width, height, _ = image.GetDimensions()
    return vtk_to_numpy(image.GetPointData().GetScalars()).reshape(height, width, -1)[::-1, :, :3].copy()
