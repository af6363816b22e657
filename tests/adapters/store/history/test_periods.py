"""The merging of a history's periods, as a unit: through a store, years of posts in every order would take minutes."""

from hypothesis import given
from hypothesis import strategies as st

from coroband.adapters.store.history.periods import History


@given(
    st.lists(st.tuples(st.integers(0, 10**3) | st.integers(0, 10**7), st.integers(0, 99)), max_size=300),
    st.integers(1, 9),
)
def test_periods_never_overlap_and_do_not_depend_on_the_order_of_posts(tickets, posts):
    whole, merged = History(9, 10**7), History(9, 10**7)
    whole.add((minute, arm % 3, 1, 1, 0, 1, 1, 1) for minute, arm in tickets)
    for start in range(posts):
        (part := History(9, 10**7)).add((minute, arm % 3, 1, 1, 0, 1, 1, 1) for minute, arm in tickets[start::posts])
        merged.absorb(History(9, 0, part.to_bytes()))
    spans = [span for span, _ in whole.periods()]
    assert list(merged.periods()) == list(whole.periods())
    assert all(sum(earlier) <= later.start for earlier, later in zip(spans, spans[1:], strict=False))  # noqa: RUF007
    assert sum(earnings.count for _, sums in whole.periods() for earnings in sums.arms.values()) == len(tickets)


def test_ten_years_of_many_arms_take_bounded_space():
    history, minutes = History(32, 10**7), [*range(0, 5_000_000, 1000), *range(5_000_000, 5_005_000)]
    history.add((minute, minute % 1000, 1, 0, 0, 0, 0, 0) for minute in minutes)
    periods = {span: sums.arms for span, sums in history.periods()}
    assert (len(periods) < 200, max(map(len, periods.values()))) == (True, 33)
    assert sum(earnings.count for arms in periods.values() for earnings in arms.values()) == len(minutes)
