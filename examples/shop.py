"""A shop tests a checkout that fills more carts and earns less, and a third that is broken: python examples/shop.py

Its visitors add to a cart, log in, buy, buy again and send things back. The clock is made up, so weeks take seconds.
"""

import heapq
import itertools
import random

from coroband.adapters.planning import plan
from coroband.adapters.store import open_store

DAY, DAYS, VISITORS_A_DAY = 86_400, 14, 700
# The chances of a cart, of an order after that, of its refund, and of an error.
CHECKOUTS = {"old": (0.2, 0.6, 0.05, 0.02), "new": (0.3, 0.35, 0.45, 0.02), "rushed": (0.2, 0.6, 0.05, 0.15)}
GOALS = {
    "revenue": {"count": "sum", "cap": 500, "unit": "$"},
    "cart": {"count": "any"},
    "error": {"count": "any", "minimize": True, "guard": 0.5},
}

rng, now, to_come, order_of_calls = random.Random(0), 0.0, [], itertools.count()


def later(seconds, call, *arguments, **options):
    heapq.heappush(to_come, (now + seconds, next(order_of_calls), call, arguments, options))


def visit(store, shop, number):
    cookie, account = f"cookie-{number}", f"user-{number}"
    cart, order, refund, error = CHECKOUTS[shop.choose(visitor=cookie).arm]
    if rng.random() < error:
        later(5, store.track, "error", cookie)
    if rng.random() > cart:
        return
    later(60, store.track, "cart", cookie)
    if rng.random() > order:
        return
    later(120, store.link, cookie, account)  # they log in, and the checkout knows only their account
    for each in range(rng.choice([1, 1, 1, 2])):
        amount, wait = round(rng.lognormvariate(3.8, 0.5), 2), 300 + each * rng.uniform(0, DAY)
        amount = 6000 if rng.random() < 0.003 else amount  # a wholesaler
        for _ in range(2):  # a payment's webhook may well come twice
            later(wait, store.track, "revenue", account, amount, event=f"order-{number}-{each}")
        if rng.random() < refund:
            later(wait + rng.uniform(0, DAY), store.track, "revenue", account, -amount, event=f"refund-{number}-{each}")


with open_store(":memory:", clock=lambda: now) as store:
    shop = store.bandit("checkout", list(CHECKOUTS), expire_after=3 * DAY, floor=0.3, goals=GOALS, seed=0)
    for number in range(DAYS * VISITORS_A_DAY):
        later(number * DAY / VISITORS_A_DAY, visit, store, shop, number)
    while to_come:
        now, _, call, arguments, options = heapq.heappop(to_come)
        call(*arguments, **options)
    now += 3 * DAY
    for change in shop.changes():
        if change.kind == "pause":
            print(f"On day {change.time.day}, {change.by} {change.what}.\n")
    shop.remove("rushed")
    for goal in "revenue", "cart":
        print(f"{goal}: {plan(shop, goal=goal).verdict}\n")
    print(f"Visitors whose totals were capped: {shop.status().capped}")
