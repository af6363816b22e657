"""The paper's router: send each request to the back end that answers in the fewest milliseconds.

python examples/router.py              the fastest goes down and comes back, and the traffic follows
python examples/router.py state.json   routes until Ctrl-C; run it again to resume
"""

import contextlib
import functools
import itertools
import sys
from collections import Counter

import trio

import coroband
from coroband.adapters.streams import drive

DELAYS = [0.040, 0.002, 0.020, 0.060]  # seconds that each back end takes to answer
FASTEST, OUTAGE = 1, range(1000, 2000)  # in requests
TIMEOUT = 0.25
FAILURE_MS = 300  # a dead back end hangs up at once, but its caller must still get the answer elsewhere
ROW = 500  # requests


async def route(checkpoint=None, requests=None):
    policy = coroband.league(len(DELAYS), bounds=None, minimize=True, half_life="auto", seed=0)
    ports, traffic, costs, busiest = [], Counter(), [], []

    async def back_end(number, stream):
        with contextlib.suppress(trio.BrokenResourceError):
            message = await stream.receive_some()
            if not (number == FASTEST and policy.pulls in OUTAGE):
                await trio.sleep(DELAYS[number])
                await stream.send_all(message)

    async def request(arm):
        start = trio.current_time()
        async with await trio.open_tcp_stream("127.0.0.1", ports[arm]) as stream:
            await stream.send_all(b"ping")
            if not await stream.receive_some():
                raise ConnectionError("the back end hung up")
        return 1000 * (trio.current_time() - start)

    def show(arm, milliseconds):
        traffic[arm] += 1
        costs.append(milliseconds)
        if len(costs) == ROW:
            shares = "".join(f"{traffic[arm] / ROW:8.0%}" for arm in range(len(DELAYS)))
            note = f"  back end {FASTEST} is down" if policy.pulls - ROW // 2 in OUTAGE else ""
            print(f"{policy.pulls:8}{shares}{sum(costs) / ROW:9.1f}{note}")
            busiest.append(max(traffic, key=traffic.get))
            traffic.clear()
            costs.clear()

    async with trio.open_nursery() as servers:
        for number in range(len(DELAYS)):
            handler = functools.partial(back_end, number)
            (listener,) = await servers.start(functools.partial(trio.serve_tcp, handler, 0, host="127.0.0.1"))
            ports.append(listener.socket.getsockname()[1])
        print("requests" + "".join(f"{1000 * delay:5g} ms" for delay in DELAYS) + "  mean ms")
        await drive(
            policy,
            request,
            concurrency=8,
            out_of_turn=True,
            horizon=requests,
            timeout=TIMEOUT,
            failure_reward=FAILURE_MS,
            checkpoint=checkpoint,
            log=show,
        )
        print("Most traffic went to back end", ", then ".join(str(arm) for arm, _ in itertools.groupby(busiest)))
        servers.cancel_scope.cancel()


if __name__ == "__main__":
    if len(sys.argv) > 1:
        try:
            trio.run(route, sys.argv[1])
        except* KeyboardInterrupt:
            print(f"Saved to {sys.argv[1]}")
    else:
        trio.run(route, None, 6500)
