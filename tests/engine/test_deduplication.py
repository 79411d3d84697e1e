from halts.engine import deduplication
from halts.engine.deduplication import Deduplicator


def test_the_oldest_ids_go_first():
    memory = Deduplicator()
    for number in range(deduplication.MAX_IDS + 2):
        memory.remember(number, "digest", None)
    assert (len(memory.by_id), next(iter(memory.by_id))) == (deduplication.MAX_IDS, 2)


def test_large_answers_are_bounded_by_their_size():
    memory = Deduplicator()
    for number in range(40):
        memory.remember(number, "digest", {"text": "x" * 2**20})
    assert list(Deduplicator(memory.seen()).by_id) == list(range(25, 40))
