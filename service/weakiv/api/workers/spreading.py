"""A batch in several workers. Each reads the whole request and takes every n-th analysis; here they are joined."""

from dataclasses import replace
from itertools import zip_longest

from weakiv.api.workers import bodies
from weakiv.api.workers.messages import Answer, Job
from weakiv.version import __version__


def can_spread(job: Job) -> bool:
    """A report sets all the results side by side, so one worker needs them all."""
    return job.operation in ("batch", "batch_file") and job.format == "json"


def shares(job: Job, workers: int) -> list[Job]:
    return [replace(job, share=(i, workers), accepts_gzip=False) for i in range(workers)]


def whole(results: list[bytes]) -> Answer:
    return Answer(b'{"version":"%b","results":[%b]}' % (__version__.encode(), b",".join(results)))


def joined(answers: list[Answer], job: Job) -> Answer | None:
    """None if the batch as a whole is near a limit: which analyses that refuses, only one worker can say."""
    if refused := [answer for answer in answers if answer.usage is None]:
        return refused[0]
    work, held, steps = zip(*(answer.usage for answer in answers if answer.usage), strict=True)
    is_over = sum(work) > job.limits.max_work or sum(held) + max(steps) > job.limits.max_memory_bytes
    if is_over or any(answer.out_of_work for answer in answers):
        return None
    rounds = zip_longest(*(answer.body.split(b"\n") for answer in answers))
    merged = whole([result for each in rounds for result in each if result])
    traces = tuple(trace for answer in answers for trace in answer.member_traces)
    return bodies.compressed(replace(merged, member_traces=traces), job)
