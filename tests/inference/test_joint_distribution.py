import pytest
from pgre.inference.blocks import counts

from pgre.inference import sweep
from pgre.sampling.kernels import select_kernel
from tests.inference.faults import FAULTS
from tests.inference.joint import assert_invariant, tight_model, z_scores

pytestmark = pytest.mark.filterwarnings("ignore:Using the pure JAX kernel")


def test_the_default_model_is_invariant():
    assert_invariant(z_scores(tight_model("memory"), select_kernel("auto"), 10_000))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paper", "pge", "hierarchical", "memory"])
def test_every_model_is_invariant_under_both_kernels(name, kernel):
    replicates = 40_000 if kernel.name == "native" else 16_000
    assert_invariant(z_scores(tight_model(name), kernel, replicates))


@pytest.mark.slow
@pytest.mark.parametrize("transitions", [True, False])
def test_all_settings_together_with_repeated_dynamics(transitions, monkeypatch):
    monkeypatch.setattr(sweep, "dynamics_passes", lambda *_: 3)
    learned = {"subject_shape": (4, 4), "object_shape": (4, 3), "total_mass": (9, 1)}
    learned |= {"transition_prior": None}
    model = tight_model("memory", transitions=transitions, memory_shape=0.3, **learned)
    assert_invariant(z_scores(model, select_kernel("auto"), 20_000))


@pytest.mark.slow
def test_sorted_communities_with_many_weights_of_zero(monkeypatch):
    monkeypatch.setattr(counts, "worth_sorting", lambda *_: True)
    model = tight_model("paper", communities=18, mass_rate=(20, 4))
    assert_invariant(z_scores(model, select_kernel("auto"), 10_000))


@pytest.mark.slow
@pytest.mark.parametrize("plant", FAULTS)
def test_a_planted_fault_is_caught(plant, monkeypatch):
    plant(monkeypatch)
    z = z_scores(tight_model("paper"), select_kernel("auto"), 40_000)
    with pytest.raises(AssertionError, match="standard errors"):
        assert_invariant(z)
