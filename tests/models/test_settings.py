import pytest

from pgre import Model, PgreError


def test_paper_has_the_authors_settings_and_pge_differs_only_in_its_transitions():
    paper = Model("paper")
    assert (paper.communities, paper.total_mass, paper.persistence) == (200, 50, (0.1, 0.1))
    assert (paper.traces, paper.step_scale, paper.loading_scale, paper.rule) == ((), 1, 1, "carry")
    assert vars(Model("pge")) == vars(paper) | {"name": "pge", "transitions": False}


def test_a_model_shows_what_was_changed():
    model = Model("paper", communities=50, subject_shape=[1, 2])
    assert repr(model) == "Model('paper', communities=50, subject_shape=(1.0, 2.0))"
    assert model == Model(**vars(model))


@pytest.mark.parametrize(
    "settings",
    [
        {"communities": 0},
        {"weight_rate": float("nan")},
        {"persistence": 1},
        {"subject_shape": (1, -1)},
        {"traces": [(2, 1)]},
        {"transitions": "no"},
        {"rule": "best"},
        {"tau": 1},
    ],
)
def test_a_bad_setting_is_named(settings):
    with pytest.raises(PgreError, match=next(iter(settings))):
        Model(**settings)
