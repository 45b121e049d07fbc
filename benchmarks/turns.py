"""Timing several simulated drives against each other on a machine that has other work."""

import gc
import time
from itertools import islice

TURN = 40
"""Steps that one controller drives before the next takes over."""


def timed(controller, method):
    """A list that gets this thread's CPU time for each later call of the method."""
    times, call = [], getattr(controller, method)

    def stopwatch(*args, **options):
        began = time.thread_time()
        result = call(*args, **options)
        times.append(time.thread_time() - began)
        return result

    setattr(controller, method, stopwatch)
    return times


def take_turns(drives, first_turn=TURN):
    """The trace of each drive. They advance together, so that all meet the machine in one state."""
    # As the nodes do. Otherwise a collection in one step walks the objects of every other drive.
    gc.unfreeze()
    gc.collect()
    gc.freeze()
    traces, running, length = {}, dict(drives), first_turn
    while running:
        for name, steps in list(running.items()):
            for traces[name] in islice(steps, length):
                if traces[name].end:
                    del running[name]
        length = TURN
    return traces
