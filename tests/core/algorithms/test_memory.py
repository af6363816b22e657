"""Constant space, by a check that a table fails."""

import collections
import gc
import itertools
import sys
import types

import pytest
from support import CONSTANT_SPACE, POLICIES

import coroband

SHARED = (type, types.ModuleType, types.CodeType, types.BuiltinFunctionType)


def held_bytes(root):
    """The size of all that `root` keeps alive, generators' locals included, and modules' globals not."""
    seen = {id(vars(module)) for module in list(sys.modules.values()) if module}
    size, queue = 0, [root]
    while queue:
        item = queue.pop()
        if id(item) not in seen and not isinstance(item, SHARED):
            seen.add(id(item))
            size += sys.getsizeof(item)
            queue += gc.get_referents(item)
    return size


def is_flat(make, most_arms):
    sizes = []
    for arms, commitments in itertools.product((50, most_arms), (10, 3000)):
        policy = make(arms, 10**15)
        while commitments and policy.arm is not None:
            policy.learn(policy.committed, policy.committed * (0.2 + policy.arm % 7 / 10))
            commitments -= 1
        sizes.append(held_bytes(policy))
    return max(sizes) < sizes[0] + 8000  # room for longer ints, and the few epochs of an unknown horizon


@pytest.mark.parametrize("name", CONSTANT_SPACE)
def test_memory_is_flat_in_arms_and_pulls(name):
    assert is_flat(CONSTANT_SPACE[name], 10**12)


def test_the_check_fails_a_table_and_a_growing_dict():
    def remembering(arms):
        totals = collections.Counter()
        for arm in itertools.count():
            totals[arm % arms] += yield arm % arms

    assert not is_flat(POLICIES["uniform"], 1000)
    assert not is_flat(lambda arms, horizon: coroband.Policy(remembering(arms), arms), 10**12)
