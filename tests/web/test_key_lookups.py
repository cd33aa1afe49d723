"""Sharing a lookup never lets a request in on another key, or on an answer from before it came."""

import asyncio
import threading

from app.web.guard import KeyLookups


def test_those_who_come_during_a_lookup_share_the_next_one():
    in_force, asked = {"a": "Caller A", "b": "Caller B"}, []
    has_read, may_answer = threading.Event(), threading.Event()

    def look_up(key):
        asked.append(key)
        found = in_force.get(key)
        has_read.set()
        may_answer.wait(30)
        return found

    async def requests():
        lookups = KeyLookups(look_up)
        first = asyncio.create_task(lookups.caller_with("a"))
        await asyncio.to_thread(has_read.wait, 30)
        del in_force["a"]
        later = [asyncio.create_task(lookups.caller_with(key)) for key in "aaba"]
        await asyncio.sleep(0)
        may_answer.set()
        return await asyncio.gather(first, *later)

    assert asyncio.run(requests()) == ["Caller A", None, None, "Caller B", None]
    assert sorted(asked) == ["a", "a", "b"]
