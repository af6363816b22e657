"""The paper's router: send each request to the back end that answers fastest and fails least.

python examples/router.py              stops halfway, and resumes from a temporary checkpoint
python examples/router.py state.json   routes until Ctrl-C; run it again to resume
"""

import contextlib
import functools
import random
import sys
import tempfile
from pathlib import Path

import trio

import coroband
from coroband.adapters.streams import drive

# Seconds to answer, and the share of requests dropped.
BACK_ENDS = [(0.060, 0.0), (0.002, 0.5), (0.030, 0.1), (0.004, 0.02), (0.300, 0.0), (0.015, 0.3)]
TIMEOUT = 0.15


async def back_end(delay, drops, rng, stream):
    with contextlib.suppress(trio.BrokenResourceError):
        request = await stream.receive_some()
        await trio.sleep(delay)
        if rng.random() >= drops:
            await stream.send_all(request)


async def route(checkpoint, requests):
    """One life of the router. All that it knows of earlier lives is in the checkpoint."""
    policy, ports = coroband.league(len(BACK_ENDS), seed=0), []

    async def request(arm):
        start = trio.current_time()
        async with await trio.open_tcp_stream("127.0.0.1", ports[arm]) as stream:
            await stream.send_all(b"ping")
            if not await stream.receive_some():
                raise ConnectionError("the back end hung up")
        return max(0.0, 1 - (trio.current_time() - start) / TIMEOUT)

    async with trio.open_nursery() as servers:
        for number, (delay, drops) in enumerate(BACK_ENDS):
            handler = functools.partial(back_end, delay, drops, random.Random(number))
            (listener,) = await servers.start(functools.partial(trio.serve_tcp, handler, 0, host="127.0.0.1"))
            ports.append(listener.socket.getsockname()[1])
        if await trio.Path(checkpoint).exists():
            print(f"Resuming after {coroband.restore(await trio.Path(checkpoint).read_text()).pulls} requests")
        try:
            await drive(
                policy,
                request,
                concurrency=16,
                out_of_turn=True,
                horizon=requests,
                timeout=TIMEOUT,
                failure_reward=0,
                checkpoint=checkpoint,
                checkpoint_interval=1,
            )
        finally:
            delay, drops = BACK_ENDS[policy.best]
            print(
                f"Stopped after {policy.pulls} requests. Back end {policy.best}: {delay * 1000:g} ms, {drops:.0%} lost"
            )
            servers.cancel_scope.cancel()


if __name__ == "__main__":
    if len(sys.argv) > 1:
        try:
            trio.run(route, sys.argv[1], None)
        except* KeyboardInterrupt:
            print(f"Saved to {sys.argv[1]}")
    else:
        with tempfile.TemporaryDirectory() as folder:
            for requests_in_all in (500, 1000):
                trio.run(route, Path(folder, "router.json"), requests_in_all)
