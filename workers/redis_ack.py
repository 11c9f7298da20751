"""Frees a worker's slot when its job ends, even if the acknowledgement does not reach Redis.

kombu frees the slot only after Redis has answered, and a worker with no free slot does not watch its connection. So
one whose job ended during an outage would look alive and never take another. The message that stays in Redis is
harmless: it finds its job ended.
"""

from kombu.transport import redis, virtual


class _QoS(redis.QoS):  # type: ignore[misc]
    def ack(self, delivery_tag: str) -> None:
        virtual.QoS.ack(self, delivery_tag)
        super().ack(delivery_tag)

    def reject(self, delivery_tag: str, requeue: bool = False) -> None:
        virtual.QoS.ack(self, delivery_tag)
        super().reject(delivery_tag, requeue)


def free_slots_first() -> None:
    redis.Channel.QoS = _QoS
