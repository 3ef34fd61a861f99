"""Can these two observers, devices or assays be used interchangeably?

>>> import agreement_mixed as am
>>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
>>> round(fit.cia(ci=None).estimate, 3)
0.225

Names are imported on first use, so that the command line's ``--help`` answers at once. The
public names are listed in ``__init__.pyi``.
"""

import lazy_loader

from agreement_mixed._version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
