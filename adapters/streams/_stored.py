"""The stored form of a `Desk`. docs/snapshots.md describes it."""

import base64
import zlib
from collections.abc import Callable
from typing import Any

import attrs

from coroband import _checks

from ._desk import Desk
from ._ids import Ids
from ._ledger import EXPIRED, IN_PAGE, PAGE, PAGE_BITS, PENDING, REPORTED, VOID, Page
from ._supply import SPARE

_PAGES_AT_ONCE = 32  # few enough that no other thread waits long for the interpreter
_ROW = [("status", "u1"), ("arm", "<u8"), ("order", "<i4"), ("milliseconds", "<i8"), ("reward", "<f8")]
_LONGEST_WAIT = 1e15  # seconds, whose milliseconds fit in 64 bits


def capture(desk: Desk, now: float) -> Callable[[], dict[str, Any]]:
    """Copy what may change, quickly. The function that this returns does the slow part, and needs no lock."""
    supply, ledger = desk.supply, desk.ledger
    body = {
        "dispatcher": desk.policy.snapshot(),
        "counters": attrs.astuple(desk.counters()),
        "lives": desk.ids.to_json(),
        "cursors": [desk.oldest, max(desk.unlearnt, desk.oldest)],
        "order": [supply.number, supply.arm, supply.left],
        "expiries": [ledger.forgotten, [[number, f"{bits:x}"] for number, bits in ledger.expiries.items()]],
    }
    pages = list(ledger.pages.values())
    statuses = b"".join([page.status for page in pages])

    def finish() -> dict[str, Any]:
        starts = range(0, len(pages), _PAGES_AT_ONCE)
        parts = [_packed(pages[at : at + _PAGES_AT_ONCE], statuses, at * PAGE, now) for at in starts]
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
        np.diff(column("order") * is_open, prepend=0),
        np.diff(np.rint(seconds * 1000).astype("i8") * is_pending, prepend=0),
        np.where(is_reported, value, 0.0),
    )
    data = b"".join(values.astype(kind).tobytes() for values, (_, kind) in zip(columns, _ROW, strict=True))
    return base64.b64encode(zlib.compress(data, 3)).decode()


def load(desk: Desk, body: dict[str, Any], now: float) -> None:
    """Fill a new desk, whose policy is the saved one."""
    totals = [_checks.whole("a counter", total, least=0) for total in body["counters"]]
    desk.served, desk.learnt, desk.spare, desk.expired, desk.refused = totals[:5]
    if body["version"] == 1:
        _load_version_1(desk, body, now)
    else:
        desk.log_failures, desk.ids = totals[6], Ids(desk.served, body["lives"])
        desk.oldest, desk.unlearnt = (_checks.whole("a serial", it, 1, desk.served + 1) for it in body["cursors"])
        supply, (number, arm, left) = desk.supply, body["order"]
        supply.number, supply.left = _checks.whole("an order", number, 0), _checks.whole("its pulls", left, 0)
        supply.arm = _checks.whole("its arm", arm, 0, desk.policy.arms - 1)
        desk.ledger.forgotten = _checks.whole("a serial", body["expiries"][0], least=0)
        for number, bits in body["expiries"][1]:
            desk.ledger.remember(_checks.whole("a page", number, least=0), int(bits, 16))
        for place, text in enumerate(body["tickets"]):
            _unpack(desk, text, (desk.oldest >> PAGE_BITS) + place * _PAGES_AT_ONCE, now)
    _count_open_tickets(desk)


def _unpack(desk: Desk, text: str, first_page: int, now: float) -> None:
    import numpy as np

    width = np.dtype(_ROW).itemsize
    try:
        data = zlib.decompressobj().decompress(base64.b64decode(text), _PAGES_AT_ONCE * PAGE * width)
    except zlib.error as error:
        raise ValueError(error) from None
    columns, start, rows = [], 0, len(data) // width
    for _, kind in _ROW:
        columns.append(np.frombuffer(data, kind, rows, start))
        start += columns[-1].nbytes
    status, arm, order, milliseconds, reward = columns
    low, high = desk.policy.bounds
    reported = reward[status == REPORTED]
    if status.max() > VOID or arm.max() >= desk.policy.arms or not ((low <= reported) & (reported <= high)).all():
        raise ValueError("a ticket has an impossible status, arm or reward")
    deadline = now + (milliseconds.cumsum() / 1000).clip(None, desk.lifetime)
    named = {"arm": arm, "order": order.cumsum(dtype="i4"), "value": np.where(status == REPORTED, reward, deadline)}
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
    for number in range(desk.oldest >> PAGE_BITS, (desk.served >> PAGE_BITS) + 1):
        desk.ledger.page_for(number * PAGE)
    expiries: dict[int, int] = {}
    for serial in sorted(_checks.whole("a serial", serial) for serial in expired):
        if page := desk.ledger.pages.get(serial >> PAGE_BITS):
            page.status[serial & IN_PAGE] = EXPIRED
        else:
            expiries[serial >> PAGE_BITS] = expiries.get(serial >> PAGE_BITS, 0) | 1 << (serial & IN_PAGE)
    for number, bits in expiries.items():
        desk.ledger.remember(number, bits)
    for serial, (time_left, arm, wanted) in tickets.items():
        # Every policy waited then, so the wanted tickets are the first pulls of its commitment.
        number, due = desk.supply.draw() if wanted else (SPARE, arm)
        if wanted and (number == SPARE or due != arm):
            raise ValueError("its pending tickets are not pulls that its policy wants")
        page, place = desk.ledger.page_for(serial), serial & IN_PAGE
        page.arm[place] = _checks.whole("a ticket's arm", arm, 0, desk.policy.arms - 1)
        page.status[place], page.order[place] = PENDING, number
        page.value[place] = now + min(time_left, desk.lifetime)


def _count_open_tickets(desk: Desk) -> None:
    pages, policy = desk.ledger.pages, desk.policy
    needed = range(desk.oldest >> PAGE_BITS, (desk.served >> PAGE_BITS) + 1) if desk.oldest <= desk.served else ()
    if not all(number in pages for number in needed):
        raise ValueError("some of its tickets are missing")
    desk.pending = sum(page.status.count(PENDING) + page.status.count(VOID) for page in pages.values())
    if policy.takes_late_rewards:
        return
    wanted = [
        arm
        for at, page in pages.items()
        for serial, (status, order, arm) in enumerate(zip(page.status, page.order, page.arm, strict=True), at * PAGE)
        if order != SPARE and (status == PENDING or (status == REPORTED and serial >= desk.unlearnt))
    ]
    desk.supply.committed_out = len(wanted)
    if len(wanted) > policy.committed or set(wanted) - {policy.arm}:
        raise ValueError("its pending tickets are not pulls that its policy wants")
