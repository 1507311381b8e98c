"""The report's colours. Importing Matplotlib for its scales would take as long as drawing all the pictures.

Viridis, magma and plasma are by Nathaniel Smith, Stéfan van der Walt and Eric Firing (CC0), and turbo is by Anton
Mikhailov (Apache 2.0). Every third of their 256 colours is listed.
"""

import numpy as np

INK, MUTED, ACCENT, RULE = "#1c2733", "#8794a1", "#1565a8", "#e3e8ed"

_STEPS = 256
_VIRIDIS = """
    440154 450559 460a5d 470e61 471365 481769 481b6d 481f70 482374 482677 472a7a 472e7c 46327e 453581 443983 433d84
    424086 414487 3f4788 3e4a89 3d4e8a 3b518b 3a548c 38588c 375b8d 355e8d 34618d 32648e 31678e 306a8e 2e6d8e 2d708e
    2c728e 2b758e 2a788e 297b8e 277e8e 26818e 25838e 24868e 23898e 228c8d 218f8d 20928c 1f948c 1f978b 1f9a8a 1e9d89
    1fa088 1fa287 21a585 22a884 25ab82 27ad81 2ab07f 2eb37c 32b67a 37b878 3bbb75 40bd72 46c06f 4cc26c 52c569 58c765
    5ec962 65cb5e 6ccd5a 73d056 7ad151 81d34d 89d548 90d743 98d83e a0da39 a8db34 b0dd2f b8de29 c0df25 c8e020 d0e11c
    d8e219 dfe318 e7e419 efe51c f6e620 fde725
"""
_MAGMA = """
    000004 010108 02020d 040414 06051a 090720 0c0926 100b2d 130d34 160f3b 1a1042 1e1149 221150 271258 2c115f 311165
    36106b 3b0f70 400f74 451077 4a1079 4f127b 54137d 59157e 5d177f 621980 671b80 6b1d81 701f81 752181 792282 7e2482
    832681 882781 8c2981 912b81 962c80 9b2e7f a02f7f a5317e aa337d ae347b b3367a b83779 bd3977 c23b75 c73d73 cc3f71
    d0416f d5446d d9466b de4968 e24d66 e55064 e95462 ec5860 ef5d5e f2625d f4675c f66c5c f7725c f9785d fa7d5e fb835f
    fc8961 fc8e64 fd9467 fd9a6a fe9f6d fea571 feaa74 feb078 feb67c febb81 fec185 fec68a fecc8f fed194 fed799 fddc9e
    fde2a3 fde7a9 fcecae fcf2b4 fcf7b9 fcfdbf
"""
_PLASMA = """
    0d0887 16078a 1d068e 240691 2a0593 2f0596 350498 3a049a 3f049c 44039e 4903a0 4e02a2 5302a3 5801a4 5c01a6 6100a7
    6600a7 6a00a8 6f00a8 7401a8 7801a8 7d03a8 8104a7 8606a6 8a09a5 8e0ca4 920fa3 9613a1 9a169f 9e199d a21d9a a62098
    aa2395 ad2793 b12a90 b42e8d b7318a bb3488 be3885 c13b82 c43e7f c7427c ca457a cc4977 cf4c74 d24f71 d5536f d7566c
    da5a6a dc5d67 de6164 e16462 e3685f e56b5d e76f5a e97257 eb7655 ed7a52 ef7e50 f1814d f3854b f48948 f68d45 f79143
    f89540 f99a3e fa9e3b fba238 fca636 fdab33 fdaf31 fdb42f feb82c febd2a fdc229 fdc627 fdcb26 fcd025 fbd524 fada24
    f8df25 f7e425 f5e926 f3ee27 f1f426 f0f921
"""
_TURBO = """
    30123b 341b51 372466 3a2d79 3d358b 3f3e9c 4146ac 434eba 4456c7 455ed3 4666dd 476ee6 4776ee 467df4 4685fa 458cfd
    4294ff 3e9bfe 3aa3fc 35abf8 2fb2f4 2ab9ee 25c0e7 20c7df 1ccdd8 1ad4d0 18d9c8 18dec0 19e3b9 1de7b2 22ebaa 2aefa1
    32f298 3cf58e 46f884 52fa7a 5dfc6f 69fd66 75fe5c 80ff53 8bff4b 96fe44 9ffd3f a7fc3a affa37 b7f735 bef434 c6f034
    cdec34 d4e735 dbe236 e1dd37 e7d739 ecd13a f1cb3a f5c53a f8be39 fbb838 fcb136 fea933 fea130 fe992c fe9029 fc8725
    fb7e21 f9751d f66c19 f36315 f05b12 ec530f e84b0c e4450a df3f08 da3907 d43305 ce2d04 c82803 c12302 b91e02 b21a01
    a91601 a11201 980e01 8e0a01 850702 7a0403
"""


def _scale(evenly_spaced: str) -> np.ndarray:
    colours = np.frombuffer(bytes.fromhex(evenly_spaced), np.uint8).reshape(-1, 3)
    places = np.linspace(0, _STEPS - 1, len(colours))
    return np.stack([np.interp(range(_STEPS), places, channel) for channel in colours.T], 1).round().astype(np.uint8)


_SCALES = {
    "ventilation": _scale(_VIRIDIS),
    "density_ventilation": _scale(_VIRIDIS),
    "anisotropy": _scale(_MAGMA),
    "amplitude": _scale(_PLASMA),
    "motion": _scale(_TURBO),
    "doubt": _scale("2b4a63 f2c744 e0301e"),
}


def coloured(name: str, shares: np.ndarray) -> np.ndarray:
    """The colours of a map, at shares of its range. NaN is black."""
    unknown = np.isnan(shares)
    rgb = _SCALES[name].take(np.where(unknown, 0, _STEPS * shares).clip(0, _STEPS - 1).astype(np.uint8), axis=0)
    if unknown.any():
        rgb[unknown] = 0
    return rgb
