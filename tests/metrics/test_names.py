import pickle

import pytest

from skl1proj.metrics import xi_distance
from skl1proj.metrics._names import resolve_metric


@pytest.mark.parametrize(
    ("spelling", "name"),
    [
        ("manhattan", "manhattan"),
        ("l1", "manhattan"),
        ("cityblock", "manhattan"),
        ("xi", "xi"),
        (pickle.loads(pickle.dumps(xi_distance)), "xi"),
    ],
)
def test_usual_spellings_resolve(spelling, name):
    assert resolve_metric(spelling, ["manhattan", "xi"]) == name


@pytest.mark.parametrize("metric", ["l2", "xi", xi_distance, abs, None, ["l1"]])
def test_other_metrics_are_refused_with_the_choices(metric):
    with pytest.raises(ValueError, match="one of 'manhattan', 'braycurtis'; got"):
        resolve_metric(metric, ["manhattan", "braycurtis"])
