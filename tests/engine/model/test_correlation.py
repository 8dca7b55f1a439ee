import numpy as np
import pytest

from engine.market.times import Clock
from engine.model.correlation import correlation_matrix
from schemas.base import InputError
from schemas.correlations import RebonatoCorrelation, SchoenmakersCoffeyCorrelation


def test_rebonatos_form_by_hand():
    form = RebonatoCorrelation(type="rebonato", beta=0.2, long_term=0.3, gamma=0.1)
    assert correlation_matrix(form, np.array([2.0, 5.0]), Clock(), ())[0][0, 1] == pytest.approx(
        0.3 + 0.7 * np.exp(-0.6 * np.exp(-0.2))
    )


@pytest.mark.parametrize("seed", range(10))
def test_schoenmakers_coffey_has_the_properties_that_define_it(seed):
    random = np.random.default_rng(seed)
    long_term, count = random.uniform(0.1, 0.9), int(random.integers(4, 40))
    total, share = -np.log(long_term) * random.uniform(), random.uniform(0, 0.75)
    form = SchoenmakersCoffeyCorrelation(
        type="schoenmakers_coffey", long_term=long_term, eta1=total * (1 - share), eta2=total * share
    )
    matrix, _ = correlation_matrix(form, np.arange(1.0, count + 1), Clock(), ())
    assert matrix[0, -1] == pytest.approx(long_term)
    assert np.linalg.eigvalsh(matrix)[0] > 0
    assert (np.diff(np.diag(matrix, 1)) > -1e-12).all()  # later neighbours are more alike
    assert matrix[1] * matrix[0, 1] == pytest.approx([matrix[0, 1] ** 2, *matrix[0, 1:]])  # a ratio c[i] / c[j]


def test_schoenmakers_coffey_refuses_parameters_that_give_no_correlation():
    form = SchoenmakersCoffeyCorrelation(type="schoenmakers_coffey", long_term=0.9, eta1=1)
    with pytest.raises(InputError, match="no correlation"):
        correlation_matrix(form, np.arange(1.0, 9), Clock(), ())
