"""Whatever the table, the outcome is a study or a clear error, and every candidate runs."""

import numpy as np
import pandas as pd
import pytest
from layout.spreadsheets import make, outcome

import agreement_mixed as am
from agreement_mixed.layout import load
from agreement_mixed.study import parse_formula

pytestmark = pytest.mark.filterwarnings("ignore::agreement_mixed.errors.DataWarning")

NAMES = (
    "id,Patient,sample,rater,Device,trial,rep,visit,day,run,Date,eye,Test,value,score,age,n,mean,"
    "site,observer,replicate,subject,side,row,A,B,A1,A2,B1,B2,A_L,A_R,B_L,B_R,x y,1,2,(,`,%"
).split(",")


def random_table(rng):
    size = rng.choice([1, 2, 3, 6, 12, 24, 48])
    row, level = np.arange(size), rng.normal(size=size)

    def column():
        period, levels = rng.choice([1, 2, 4, 6]), rng.choice([2, 3, 99])
        codes = row // period % levels
        values = [
            codes + 1,
            np.array([f"{rng.choice(['', 'P'])}{code}" for code in codes], object),
            np.array(["L", "R", "Cuff"], object)[codes % 3],
            np.array([f"2024-03-{code % 28 + 1:02}" for code in codes], object),
            (50 + 9 * level[row // period] + rng.normal(size=size)).round(1),
            (50 + 9 * level[row // period] + rng.normal(size=size)).round(),
            rng.integers(3, size=size),
            rng.random(size) < 0.5,
            np.full(size, rng.choice([np.nan, 1, np.inf])),
        ][rng.integers(9)]
        return pd.Series(values).mask(rng.random(size) < rng.choice([0, 0, 0.1, 0.6]))

    names = rng.choice(NAMES, rng.integers(1, 7), replace=False).tolist()
    return pd.DataFrame({name: column() for name in names})


def random_keywords(rng, names):
    choices = {
        option: str(rng.choice(names))
        for option in ("subject", "observer", "reading", "condition", "paired_by", "cluster", "by")
    }
    choices |= {"columns": names[-2:], "numbered": "replicates", "as_replicates": True}
    choices |= {"counts": True, "formula": "value ~ observer | subject"}
    choices["headers"] = [["observer", "side"], "subject", "quantity"][rng.integers(3)]
    return {key: value for key, value in choices.items() if rng.random() < 0.05}


def attempt(seed):
    rng = np.random.default_rng(seed)
    table = random_table(rng)
    given, before, n_offered = random_keywords(rng, list(table)), table.copy(), 0
    try:
        for study in load(table, **given).studies:
            if study.design == "agreement":
                assert set(parse_formula(study.formula).columns) <= set(study.data)
    except am.UnclearLayoutError as error:
        for candidate in error.candidates:
            account = load(table, **given | candidate.keywords).account
            assert "formula" in candidate.keywords or candidate.description[1:] in account
            n_offered += 1
    except am.AgreementError as error:
        assert str(error)
    pd.testing.assert_frame_equal(table, before)
    return n_offered


def test_random_tables():
    assert sum(map(attempt, range(40))) > 5


@pytest.mark.parametrize("seed", [*range(20, 35), 2006, 5019, 5089, 7001, 7066])
def test_a_known_study_is_recovered(seed):
    assert outcome(make(seed)) in ("right", "first suggestion")
