"""The paper's algorithms, line by line and pull by pull, sharing no code with the library."""

import math


def halving(g, share):
    return g / 2


def accelerated(gamma):
    return lambda g, share: g / (2 * math.log2(1 / g) ** (gamma / 2))


def adaptive(g, share):
    return g / (2 * max(1, (1 - share) / share))


def algorithm_1(K, T, reward_of, schedule=halving, delta=None, rounds=None):
    """The arms pulled. Each finished round appends (pulls of each arm, arms ruled out) to `rounds`."""
    log_inverse_delta = 3 * math.log(T) if delta is None else -math.log(delta)
    g, previous_g, previous_mean, pulled = 0.5, None, None, []
    while True:
        N = max(1, math.ceil(2 * log_inverse_delta / g**2))
        a, mean_a, mean_b = 0, 0.0, 0.0
        counts, ruled_out = [], set()
        for i in range(K):
            total = 0.0
            for n in range(1, N + 1):
                if len(pulled) == T:
                    return pulled
                pulled.append(i)
                total += reward_of(i)
                mean = total / n
                if previous_g and mean + math.sqrt(log_inverse_delta / (2 * n)) < previous_mean - previous_g / 2:
                    ruled_out.add(i)
                    break
            counts.append(n)
            if mean > mean_a:
                a, mean_a, mean_b = i, mean, mean_a
            elif mean > mean_b:
                mean_b = mean
        if rounds is not None:
            rounds.append((counts, ruled_out))
        if mean_a - g / 2 > mean_b + g / 2:
            return pulled + [a] * (T - len(pulled))
        previous_mean, previous_g = mean_a, g
        g = schedule(g, max(K - len(ruled_out), 1) / K)


def algorithm_2(K, T, reward_of, schedule=halving):
    pulled, T_l = [], 10
    while len(pulled) < T:
        pulled += algorithm_1(K, T_l, reward_of, schedule)
        T_l **= 2
    return pulled[:T]


def single_pass(K, T, best_mean, reward_of):
    pulled, means = [], []
    for i in range(K):
        total, n = 0.0, 0
        while n == 0 or total / n + math.sqrt(3 * math.log(T) / (2 * n)) >= best_mean:
            if len(pulled) == T:
                return pulled
            pulled.append(i)
            total, n = total + reward_of(i), n + 1
        means.append(total / n)
    return pulled + [means.index(max(means))] * (T - len(pulled))
