"""The program of a child process. It knows nothing of Redis.

It reads a line of JSON, {"job", "size", "max_result_bytes"}, and `size` bytes of input. It answers with lines of JSON:
any number of {"progress"}, then {"failure": [status, detail, field]}, or {"size"} and that many bytes of result.
"""

import json
import os
import signal
import sys
import threading
import time
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from pydantic_core import to_json

from detectors.errors import InputError
from service.analyses.job import Job
from service.analyses.kinds import run_job
from service.common.problems import Problem, as_problem

_LONGEST_DETAIL = 2000


def main() -> None:
    _give_way()
    # Ctrl-C in the worker's terminal reaches this process too, and must not look like a crash of the job.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(int(sys.argv[1]),), daemon=True).start()
    # Whatever a library prints goes to the log, and not into the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    while line := sys.stdin.buffer.readline():
        order = json.loads(line)
        try:
            result = _run(Job(**order["job"]), sys.stdin.buffer.read(order["size"]), order["max_result_bytes"], answers)
            _send(answers, {"size": len(result)}, result)
        except (Problem, InputError) as error:
            failure = as_problem(error)
            field = failure.field and failure.field[:_LONGEST_DETAIL]
            _send(answers, {"failure": [failure.status, failure.detail[:_LONGEST_DETAIL], field]})


def _run(job: Job, data: bytes, max_result_bytes: int, answers: BinaryIO) -> bytes:
    reported = 0.0

    def progress(fraction: float) -> None:
        nonlocal reported
        if fraction >= reported + 0.001:
            reported = min(float(fraction), 0.999)
            _send(answers, {"progress": reported})

    try:
        result = to_json(run_job(job, data, progress), inf_nan_mode="null")
    except (Problem, InputError):
        raise
    except MemoryError:
        raise Problem(422, "The analysis needs more memory than the machine has. Send less data.") from None
    except Exception:
        traceback.print_exc()
        raise Problem(500, "An unexpected error. The worker's log has the cause.") from None
    if len(result) > max_result_bytes:
        raise Problem(422, f"The result is larger than {max_result_bytes:,} bytes (DRIFTWIRE_MAX_RESULT_BYTES).")
    return result


def _send(answers: BinaryIO, message: dict[str, Any], data: bytes = b"") -> None:
    try:
        answers.write(json.dumps(message).encode() + b"\n" + data)
        answers.flush()
    except BrokenPipeError:
        os._exit(0)


def _give_way() -> None:
    """Ingest comes first when processor time is short, and this process goes first when memory is."""
    os.nice(5)
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")


def _end_with(parent: int) -> None:
    """A worker that is killed cannot end its children."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(0)


if __name__ == "__main__":
    main()
