"""Liao's tolerance probability, and the number of pairs that reaches a given one."""

from scipy import stats

from agreement_mixed import _checks
from agreement_mixed.errors import OptionError

_MOST_PAIRS = 10**15


def tolerance_probability(n: int, n_discordant: int = 0, discordance_rate: float = 0.05) -> float:
    """The confidence with which so few discordant pairs put the true rate below the stated one.

    It is P(X > k) for X ~ Binomial(n, rate): the chance of more discordant pairs than the k seen,
    were the true rate as high as `discordance_rate`. Higher is better.

    Parameters
    ----------
    n : int
        The number of independent pairs.
    n_discordant : int
        k, the number whose difference lies outside the agreement interval.
    discordance_rate : float
        The rate below which the true one is to be shown.

    Returns
    -------
    float

    Examples
    --------
    >>> round(tolerance_probability(59, 1, 0.05), 4)
    0.8009
    """
    n, k = _checks.whole("n", n), _checks.whole("n_discordant", n_discordant, 0)
    rate = _checks.probability("discordance_rate", discordance_rate)
    if k > n:
        raise OptionError(f"n_discordant is {k:,}, which is more than the {n:,} pairs.")
    return float(stats.binom.sf(float(k), float(n), rate))


def tolerance_sample_size(
    probability: float = 0.95, *, discordance_rate: float = 0.05, n_discordant: int = 0
) -> int:
    """The fewest pairs that reach a tolerance probability with up to `n_discordant` discordant.

    It is the smallest n with ``tolerance_probability(n, n_discordant, discordance_rate)`` at
    least `probability`. It does not say how likely a study is to have so few discordant pairs.

    Parameters
    ----------
    probability : float
        The tolerance probability to reach.
    discordance_rate : float
        The rate below which the true one is to be shown.
    n_discordant : int
        The most discordant pairs allowed.

    Returns
    -------
    int

    Examples
    --------
    >>> tolerance_sample_size(0.95), tolerance_sample_size(0.95, n_discordant=1)
    (59, 93)
    """
    target = _checks.probability("probability", probability)
    too_few = _checks.whole("n_discordant", n_discordant, 0)
    enough = too_few + 1
    while tolerance_probability(enough, n_discordant, discordance_rate) < target:
        too_few, enough = enough, 2 * enough
        if enough > _MOST_PAIRS:
            raise OptionError(f"No study could be large enough for a rate of {discordance_rate:g}.")
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if tolerance_probability(middle, n_discordant, discordance_rate) < target:
            too_few = middle
        else:
            enough = middle
    return enough
