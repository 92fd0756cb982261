import asyncio

from controller.service.batch import Batch


async def test_messages_are_handled_in_order_and_a_flood_does_not_pile_up():
    batch, seen = Batch(), []
    for k in range(1000):
        batch.add("topic", lambda k=k: seen.append(k))
        assert k - len(seen) < 50
    async with asyncio.timeout(30):
        while len(seen) < 1000:  # noqa: ASYNC110 - the last few wait for the timer
            await asyncio.sleep(0.01)
    assert seen == list(range(1000))


async def test_a_fault_in_one_message_costs_no_other():
    batch, seen = Batch(), []
    for divisor in (1, 0, 2):
        batch.add("topic", lambda divisor=divisor: seen.append(2 // divisor))
    batch.flush()
    assert seen == [2, 1]
