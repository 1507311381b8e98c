"""What holds for every chest: the densities of its tissues, and the sizes of an adult's, on which the rules rest."""

PADDING_HU = -1024
"""The lowest value of most scanners."""
AIR_HU = -1000
EMPTY_HU = -970
"""The room and the gas in the body read less. Most of a lung reads more, even with severe emphysema."""
PARENCHYMA_HU = -930
"""Most of a lung reads more, unless it has emphysema. Most of the room and of the gut's gas reads less."""
CLEAR_LUNG_HU = -600
"""What reads less beside a lung mask is surely more of the lung, and no blurred edge of it."""
TEXTURED_LUNG_HU = -400
"""Lung that reads more, such as a tumour or a consolidation, shows no vessels to register it by."""
LUNG_EDGE_HU = -300
"""A single voxel that reads less is taken for lung or air. It lies below `AERATED_HU`, since noise is not averaged."""
AERATED_HU = -250
"""Above the densest exhaled lung, and below fat."""
SOFT_TISSUE_HU = 150
"""Fat, muscle and blood lie within this of water. Marrow reads more."""

RIB_MM = 12
"""A rib's height. No rib is thicker, and the aorta and the heart's chambers are."""
TRACHEA_MM = 16
"""No trachea has a larger radius. The lungs' apices do, but for their very tips."""
WALL_MM = 20
"""The chest wall, as far out as a rib or a tumour at it reaches."""
STEP_MM = 2.5
"""The voxel on which a chest is examined. A rib is still several of them thick, and most noise is gone."""
