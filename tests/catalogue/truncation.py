import samples

import jaxsurvey as jsv

from . import Case


def below_a_limit(seed):
    """x is standard normal, but never above 0."""
    data = samples.made_up(seed)
    return data.assign(x=-abs(data.x), y=data.y - 2 * data.x - 2 * abs(data.x))


CASES = {
    "Truncated": Case(
        lambda s, k: s.correlation("x", "y", truncated=jsv.Truncated(upper=0)), data=below_a_limit
    ),
}
