"""Log an A/B test, then ask what other policies would have earned in its place."""

import tempfile
from pathlib import Path

import coroband
from coroband.adapters.replay import LogWriter, read_log, replay
from coroband.adapters.simulation import BernoulliArms, simulate

arms = BernoulliArms([0.10, 0.12, 0.20, 0.08], names=["red", "green", "blue", "grey"])
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "ab-test.csv")
    with LogWriter(path, names=arms.names) as writer:
        simulate(coroband.uniform(len(arms), 40_000, seed=0), arms, log=writer)
    log = read_log(path)

print(f"The test earned {log.mean_reward:.3f} a visitor.")
for policy in ("champion", "ucb-const-space"):
    for method in ("match", "resample"):
        result = replay(policy, log, method=method, horizon=8000)
        estimate = f"{result.mean_reward:.3f} ({result.low:.3f} to {result.high:.3f})"
        print(f"{policy} by {method}: {estimate}, and recommends {result.best_name}")
