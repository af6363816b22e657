"""The stored form of a `Desk`. docs/snapshots.md describes it."""

import base64
import struct
import zlib
from array import array
from collections.abc import Callable, Iterable
from typing import Any

import attrs

from coroband import Policy, Round, _checks

from ._desk import Desk
from ._ids import Ids
from ._ledger import EXPIRED, IN_PAGE, PAGE, PAGE_BITS, PENDING, REPORTED, VOID, Page
from ._supply import SPARE, Supply

_PAGES_AT_ONCE = 32  # few enough that no other thread waits long for the interpreter
_ROW = [("status", "u1"), ("arm", "<u8"), ("round", "<i4"), ("milliseconds", "<i8"), ("reward", "<f8")]
_PROBABILITIES = f"<{PAGE}d"  # of a page
_LONGEST_WAIT = 1e15  # seconds, whose milliseconds fit in 64 bits


def capture(desk: Desk, now: float) -> Callable[[], dict[str, Any]]:
    """Copy what may change, quickly. The function that this returns does the slow part, and needs no lock."""
    supply, ledger = desk.supply, desk.ledger
    body: dict[str, Any] = {
        "dispatcher": desk.policy.snapshot(),
        "counters": [desk.served, *attrs.astuple(desk.counters())[1:7]],
        "lives": desk.ids.to_json(),
        "cursors": [desk.oldest, max(desk.unlearnt, desk.oldest)],
        "round": [supply.round and supply.round.to_json(), supply.first],
        "expiries": [ledger.forgotten, [[number, f"{bits:x}"] for number, bits in ledger.expiries.items()]],
    }
    if desk.cancelled or ledger.keeps_probabilities:  # or else it keeps to the older version
        body |= {"version": 5, "cancelled": desk.cancelled}
    pages = [ledger.pages[number] for number in _page_numbers(desk) if number in ledger.pages]
    issued = desk.served + 1 - (desk.oldest & ~IN_PAGE)  # an interrupted `choose` may have begun one more
    statuses = b"".join([page.status for page in pages])[:issued].ljust(len(pages) * PAGE, b"\0")

    def finish() -> dict[str, Any]:
        starts = range(0, len(pages), _PAGES_AT_ONCE)
        parts = [_packed(pages[at : at + _PAGES_AT_ONCE], statuses, at * PAGE, now) for at in starts]
        if ledger.keeps_probabilities:
            body["probabilities"] = [_text(struct.pack(_PROBABILITIES, *page.probability)) for page in pages]
        return {**body, "tickets": parts}

    return finish


def _packed(pages: list[Page], statuses: bytes, start: int, now: float) -> str:
    import numpy as np

    def column(name: str) -> Any:
        arrays = [getattr(page, name) for page in pages]
        return np.frombuffer(b"".join(arrays), arrays[0].typecode)

    status = np.frombuffer(statuses, "u1", len(pages) * PAGE, start)
    is_reported, is_pending, value = status == REPORTED, status >= PENDING, column("value")
    is_open, seconds = is_reported | is_pending, (value - now).clip(0, _LONGEST_WAIT)
    columns = (
        status,
        column("arm") * is_open,
        np.diff(column("round") * is_open, prepend=0),
        np.diff(np.rint(seconds * 1000).astype("i8") * is_pending, prepend=0),
        np.where(is_reported, value, 0.0),
    )
    data = b"".join(values.astype(kind).tobytes() for values, (_, kind) in zip(columns, _ROW, strict=True))
    return _text(data)


def _text(data: bytes) -> str:
    return base64.b64encode(zlib.compress(data, 3)).decode()


def _data(text: str, most: int) -> bytes:
    try:
        return zlib.decompressobj().decompress(base64.b64decode(text), most)
    except zlib.error as error:
        raise ValueError(error) from None


def load(desk: Desk, body: dict[str, Any], now: float) -> None:
    """Fill a new desk, whose policy is the saved one."""
    totals = [_checks.whole("a counter", total, least=0) for total in body["counters"]]
    desk.served, desk.learnt, desk.spare, desk.expired, desk.refused = totals[:5]
    if body["version"] == 1:
        _load_version_1(desk, body, now)
    else:
        desk.log_failures, desk.ids = totals[6], Ids(desk.served, body["lives"])
        desk.oldest, desk.unlearnt = (_checks.whole("a serial", it, 1, desk.served + 1) for it in body["cursors"])
        if body["version"] == 2:
            _load_order(desk, *body["order"])
        else:
            _load_round(desk, *body["round"])
        desk.ledger.forgotten = _checks.whole("a serial", body["expiries"][0], least=0)
        for number, bits in body["expiries"][1]:
            desk.ledger.remember(_checks.whole("a page", number, least=0), int(bits, 16))
        for place, text in enumerate(body["tickets"]):
            _unpack(desk, text, (desk.oldest >> PAGE_BITS) + place * _PAGES_AT_ONCE, now)
        desk.cancelled = _checks.whole("a counter", body.get("cancelled", 0), 0, desk.served)
        if desk.ledger.keeps_probabilities:
            _load_probabilities(desk, body.get("probabilities", ()))
    _count_open_tickets(desk)
    if desk.ledger.keeps_probabilities and "probabilities" not in body and desk.oldest <= desk.served:
        desk.warn("log", "the open tickets were saved without their probabilities, so they will not be in the log")


def _load_probabilities(desk: Desk, pages: Iterable[str]) -> None:
    for number, text in enumerate(pages, desk.oldest >> PAGE_BITS):
        if len(data := _data(text, 8 * PAGE)) < 8 * PAGE:
            raise ValueError("some of its probabilities are missing")
        desk.ledger.pages[number].probability = array("d", struct.unpack(_PROBABILITIES, data))


def _load_round(desk: Desk, stored_round: Any, first: int) -> None:
    round = stored_round and Round.from_json(stored_round, desk.policy.arms)
    desk.supply = Supply(desk.policy, round, _checks.whole("a serial", first, 0, desk.served + 1))


def _load_order(desk: Desk, number: int, arm: int, left: int) -> None:
    """Before version 3, an order was being served. Its other pulls are a round of one arm."""
    _load_round(desk, Round(number, {arm: left}, seed=0).to_json() if left else None, desk.served + 1)


def _page_numbers(desk: Desk) -> range:
    """The pages from the oldest unsettled ticket's to the newest's."""
    return range(desk.oldest >> PAGE_BITS, (desk.served >> PAGE_BITS) + 1)


def _unpack(desk: Desk, text: str, first_page: int, now: float) -> None:
    import numpy as np

    width = np.dtype(_ROW).itemsize
    data = _data(text, _PAGES_AT_ONCE * PAGE * width)
    columns, start, rows = [], 0, len(data) // width
    for _, kind in _ROW:
        columns.append(np.frombuffer(data, kind, rows, start))
        start += columns[-1].nbytes
    status, arm, round, milliseconds, reward = columns
    low, high = _checks.reward_range(desk.policy.bounds)
    reported = reward[status == REPORTED]
    if status.max() > VOID or arm.max() >= desk.policy.arms or not ((low <= reported) & (reported <= high)).all():
        raise ValueError("a ticket has an impossible status, arm or reward")
    deadline = now + (milliseconds.cumsum() / 1000).clip(None, desk.lifetime)
    named = {"arm": arm, "round": round.cumsum(dtype="i4"), "value": np.where(status == REPORTED, reward, deadline)}
    for start in range(0, rows, PAGE):
        page = desk.ledger.page_for(first_page * PAGE + start)
        page.status[:] = status[start : start + PAGE].tobytes()
        for name, values in named.items():
            target = getattr(page, name)
            np.frombuffer(target, target.typecode)[:] = values[start : start + PAGE]


def _load_version_1(desk: Desk, body: dict[str, Any], now: float) -> None:
    lives, expired, forgotten = body["ids"]
    desk.ids, desk.ledger.forgotten = Ids(desk.served, lives), _checks.whole("a serial", forgotten, least=0)
    tickets = {
        _checks.whole("a ticket's serial", int(id.partition("-")[2]), most=desk.served): rest
        for id, *rest in body["pending"]
    }
    desk.oldest = desk.unlearnt = min(tickets, default=desk.served + 1)
    for number in _page_numbers(desk):
        desk.ledger.page_for(number * PAGE)
    expiries: dict[int, int] = {}
    for serial in sorted(_checks.whole("a serial", serial) for serial in expired):
        if page := desk.ledger.pages.get(serial >> PAGE_BITS):
            page.status[serial & IN_PAGE] = EXPIRED
        else:
            expiries[serial >> PAGE_BITS] = expiries.get(serial >> PAGE_BITS, 0) | 1 << (serial & IN_PAGE)
    for number, bits in expiries.items():
        desk.ledger.remember(number, bits)
    # Every policy waited then, so the wanted tickets are the first pulls of its commitment.
    policy, wanted, number = desk.policy, [arm for _, arm, is_wanted in tickets.values() if is_wanted], 0
    _check_committed(policy, wanted)
    if wanted and policy.takes_late_rewards and (order := policy.take_order()):
        number, arm, times = order
        _load_order(desk, number, arm, times - len(wanted))
    for serial, (time_left, arm, is_wanted) in tickets.items():
        page, place = desk.ledger.page_for(serial), serial & IN_PAGE
        page.arm[place] = _checks.whole("a ticket's arm", arm, 0, desk.policy.arms - 1)
        page.status[place], page.round[place] = PENDING, number if is_wanted else SPARE
        page.value[place] = now + min(time_left, desk.lifetime)


def _count_open_tickets(desk: Desk) -> None:
    pages, policy = desk.ledger.pages, desk.policy
    if desk.oldest <= desk.served and not all(number in pages for number in _page_numbers(desk)):
        raise ValueError("some of its tickets are missing")
    desk.closed = desk.served - sum(page.status.count(PENDING) + page.status.count(VOID) for page in pages.values())
    if policy.takes_late_rewards:
        return
    wanted = [
        arm
        for at, page in pages.items()
        for serial, (status, round, arm) in enumerate(zip(page.status, page.round, page.arm, strict=True), at * PAGE)
        if round != SPARE and (status == PENDING or (status == REPORTED and serial >= desk.unlearnt))
    ]
    desk.supply.committed_out = len(wanted)
    _check_committed(policy, wanted)


def _check_committed(policy: Policy, wanted: list[int]) -> None:
    if len(wanted) > policy.committed or set(wanted) - {policy.arm}:
        raise ValueError("its pending tickets are not pulls that its policy wants")
