"""Five published method-comparison studies, in long format, each with its credit."""

from dataclasses import dataclass
from importlib import resources

import pandas as pd

from agreement_mixed import _checks

__all__ = ["Description", "describe", "load", "names"]

_BLAND_ALTMAN = (
    "Bland JM, Altman DG (1999). Measuring agreement in method comparison studies. "
    "Statistical Methods in Medical Research 8, 135-160"
)


@dataclass(frozen=True)
class Description:
    """What a bundled study holds, the formula that suits it, and whom to credit."""

    name: str
    title: str
    unit: str
    formula: str
    credit: str

    def __str__(self) -> str:
        return f"{self.title} ({self.unit}).\nFormula: {self.formula}\nSource: {self.credit}"


_STUDIES = {
    study.name: study
    for study in (
        Description(
            "blood_pressure",
            "Systolic blood pressure of 85 people, three times each by observers J and R and "
            "by machine S",
            "mmHg",
            "sbp ~ observer | subject",
            f"{_BLAND_ALTMAN}, Table 1. Data supplied by E O'Brien.",
        ),
        Description(
            "cardiac_output",
            "Cardiac function of 12 patients, three to six times each by radionuclide "
            "ventriculography (RV) and impedance cardiography (IC)",
            "as printed in the source",
            "output ~ method | subject",
            f"{_BLAND_ALTMAN}, Table 4. Data provided by LS Bowling.",
        ),
        Description(
            "kidney_angle",
            "Inferior pelvic infundibular angle of 52 kidneys, by urography and by tomography",
            "degrees",
            "angle ~ method | kidney",
            "Liao JJZ (2015). Quantifying an agreement study. International Journal of "
            "Biostatistics, doi:10.1515/ijb-2014-0030, Table 1. Data of Luiz et al. (2003).",
        ),
        Description(
            "milk_fat",
            "Fat in 45 samples of human milk, by an enzymic triglyceride assay and by the "
            "Gerber method",
            "g/100 ml",
            "fat ~ method | sample",
            f"{_BLAND_ALTMAN}, Table 3. Data of Lucas et al. (1987).",
        ),
        Description(
            "plasma_volume",
            "Plasma volume of 99 people, against the normal values of Nadler and of Hurley",
            "% of normal",
            "volume ~ method | subject",
            f"{_BLAND_ALTMAN}, Table 2. Data supplied by C Doré.",
        ),
    )
}


def names() -> list[str]:
    """The names of the bundled studies.

    Examples
    --------
    >>> import agreement_mixed as am
    >>> am.datasets.names()[0]
    'blood_pressure'
    """
    return list(_STUDIES)


def describe(name: str) -> Description:
    """What a bundled study holds, and whom to credit for it.

    Parameters
    ----------
    name : str
        One of `names`.

    Examples
    --------
    >>> import agreement_mixed as am
    >>> am.datasets.describe("milk_fat").formula
    'fat ~ method | sample'
    """
    _checks.choice("name", name, names())
    return _STUDIES[name]


def load(name: str) -> pd.DataFrame:
    """A bundled study, one reading a row. ``attrs["credit"]`` holds its source.

    Parameters
    ----------
    name : str
        One of `names`.

    Examples
    --------
    >>> import agreement_mixed as am
    >>> list(am.datasets.load("blood_pressure").columns)
    ['subject', 'observer', 'replicate', 'sbp']
    """
    credit = describe(name).credit
    with resources.files(__name__).joinpath(f"{name}.csv").open("rb") as file:
        table = pd.read_csv(file)
    table.attrs["credit"] = credit
    return table
