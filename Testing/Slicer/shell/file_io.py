"""Stands in for qSlicerCoreIOManager: each file type goes to the logic that Slicer's reader of that type calls."""

from pathlib import Path

import slicer

_VOLUME_OPTIONS = {"labelmap": 1, "center": 2, "singleFile": 4, "autoWindowLevel": 8, "discardOrientation": 16}


class IOManager:
    def loadNodes(self, file_type, properties, loaded, messages):
        path, scene = str(Path(properties["fileName"]).absolute()), slicer.mrmlScene
        if not Path(path).exists():
            return False
        if file_type == "SceneFile":
            return scene.ReadFromMRB(path, bool(properties.get("clear")), messages)
        name = properties.get("name") or Path(path).name.partition(".")[0]
        if file_type == "VolumeFile":
            options = sum(bit for key, bit in _VOLUME_OPTIONS.items() if properties.get(key))
            node = slicer.modules.volumes.logic().AddArchetypeVolume(path, name, options)
        elif file_type == "SegmentationFile":
            colours = scene.GetNodeByID(properties.get("colorNodeID", ""))
            node = slicer.modules.segmentations.logic().LoadSegmentationFromFile(path, True, name, colours, messages)
        elif file_type == "TransformFile":
            node = slicer.modules.transforms.logic().AddTransform(path, scene, messages)
        elif file_type == "MarkupsFile":
            node = scene.GetNodeByID(slicer.modules.markups.logic().LoadMarkups(path, name, messages) or "")
        elif file_type == "TableFile":
            node = slicer.modules.tables.logic().AddTable(path, name)
        else:
            raise NotImplementedError(f"The host reads no {file_type}.")
        if node:
            loaded.AddItem(node)
        return node is not None

    def fileWriterFileType(self, node):
        return node.GetNodeTagName() + "File"

    def saveNodes(self, file_type, properties, messages):
        path = str(Path(properties["fileName"]).absolute())
        if file_type == "SceneFile":
            return slicer.mrmlScene.WriteToMRB(path, None, messages)
        node = slicer.mrmlScene.GetNodeByID(properties["nodeID"])
        node.AddDefaultStorageNode()
        node.GetStorageNode().SetFileName(path)
        return bool(node.GetStorageNode().WriteData(node))
