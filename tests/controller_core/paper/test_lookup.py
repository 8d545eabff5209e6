import numpy as np
import pytest

from controller_core.paper.lookup import Holder, envelopes_at, predict, table_of
from controller_core.paper.narx import Episode, Orders, Points, points_of
from tests.support.paper import linear_episodes

ORDERS = Orders()


def test_points_hold_each_signal_newest_first():
    episode = Episode(np.arange(100.0, 105), np.arange(5.0), np.arange(10.0, 15), start_min=1430)
    points = points_of([episode, Episode(*np.ones((3, 3)))], Orders(1, 2, 0))
    assert points.inputs.T.tolist() == [[102, 101, 2, 1, 0, 12], [103, 102, 3, 2, 1, 13]]
    assert points.outputs.tolist() == [103, 104]
    assert points.minute_of_day.tolist() == [0, 5]


def test_the_default_query_has_twenty_inputs_and_the_state_eighteen():
    assert (sum(ORDERS.widths), len(ORDERS.state)) == (20, 18)


def test_prediction_by_hand():
    inputs = np.zeros((20, 2))
    inputs[0] = 100, 110
    holder = Holder(ORDERS.spread((2, 1, 1)), np.ones(20))
    table = table_of(Points(inputs, np.array([100.0, 120.0]), np.zeros(2)), holder, ORDERS)
    query = np.zeros((20, 1))
    query[0], query[6] = 104, 1
    # The distances are 9 and 13, so the floor is max(91, 107) and the ceiling min(109, 133).
    assert np.ravel(envelopes_at(query, table)).tolist() == [107, 109]
    assert predict(query, table).tolist() == [108]


@pytest.mark.parametrize("constants", [(8, 2, 0.09), (0.05, 5, 0.3), (0.001, 0.001, 0.001)])
@pytest.mark.parametrize("exponents", [(1, 1, 1), (0.6, 1, 0.8), (1, 0.5, 0.5)])
def test_the_pruned_search_equals_a_visit_to_every_point(constants, exponents):
    points = points_of(linear_episodes(41, steps=40, noise_mg_dl=5), ORDERS)
    holder = Holder(ORDERS.spread(constants), ORDERS.spread(exponents))
    queries = points.inputs[:, ::20] + np.random.default_rng(100).normal(0, 8, (20, 62))
    queries[:6, 0], queries[:6, 1] = 0, 900
    gaps = np.abs(queries.T[:, :, None] - points.inputs) ** holder.exponents[:, None]
    distances = (holder.constants[:, None] * gaps).sum(axis=1)
    floor, ceiling = envelopes_at(queries, table_of(points, holder, ORDERS))
    np.testing.assert_allclose(floor, (points.outputs - distances).max(axis=1), atol=1e-9)
    np.testing.assert_allclose(ceiling, (points.outputs + distances).min(axis=1), atol=1e-9)
