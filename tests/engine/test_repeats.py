from halts.engine import repeats
from halts.engine.repeats import Repeats


def test_the_oldest_ids_go_first():
    memory = Repeats()
    for number in range(repeats.MAX_IDS + 2):
        memory.remember(number, "digest", None)
    assert (len(memory.by_id), next(iter(memory.by_id))) == (repeats.MAX_IDS, 2)


def test_large_answers_are_bounded_by_their_size():
    memory = Repeats()
    for number in range(40):
        memory.remember(number, "digest", {"text": "x" * 2**20})
    assert list(Repeats(memory.seen()).by_id) == list(range(25, 40))
