"""Studies whose bias and error grow with the true value."""

import numpy as np
import pandas as pd

import agreement_mixed as am

SHORT = "y ~ observer | subject"
LINKED = "y ~ observer + (1 | subject/observer) + (1 | subject:replicate)"
BOTH = {"slopes": True, "variance": "power"}


def blood_pressure():
    return am.datasets.load("blood_pressure").rename(columns={"sbp": "y"})


def assay(seed, n, *, slopes=(1, 1.1), offset=0, replicates=3, occasion=0, drop=0, true=None):
    """An error CV of 8% and an interaction CV of 5%. The last observer has the `offset`."""
    rng, shape = np.random.default_rng(seed), (n, len(slopes), replicates)
    true = rng.lognormal(3, 0.7, n) if true is None else true
    noise = 0.05 * rng.normal(size=(*shape[:2], 1)) + 0.08 * rng.normal(size=shape)
    noise += occasion * rng.normal(size=(n, 1, replicates))
    y = np.outer(true, slopes)[..., None] * (1 + noise)
    y[:, -1] += offset
    subject, observer, replicate = np.indices(shape).reshape(3, -1)
    columns = {"subject": subject, "observer": np.array(list("ABCDEF"))[observer]}
    table = pd.DataFrame(columns | {"replicate": replicate, "y": y.ravel()})
    return table[(rng.random(len(table)) >= drop) | (subject == 0)]
