"""`python -m choki._dashboard JOB ORDER`, where the order is the job's arguments as JSON."""

import json
import os
import signal
import sys
import warnings
from typing import Any

from controller_core.errors import InvalidInput
from service._compilation_cache import use_compilation_cache


def main(job: str, order: dict[str, Any]) -> None:
    lines, sys.stdout = sys.stdout, sys.stderr  # whatever a library prints goes to the service's log
    signal.signal(signal.SIGINT, lambda *_: sys.exit(130))
    warnings.filterwarnings("ignore", category=SyntaxWarning)
    use_compilation_cache()

    def say(**line: Any) -> None:
        try:
            print(json.dumps(line, allow_nan=False), file=lines, flush=True)
        except BrokenPipeError:  # the service has stopped
            os._exit(0)

    try:
        if job == "comparison":
            from choki._dashboard._compare import compare_last_week

            say(result=compare_last_week(**order, tell=lambda **progress: say(progress=progress)))
        else:
            from choki._dashboard._upload import undo, upload

            say(result=upload(**order, body=sys.stdin.buffer) if job == "upload" else undo(**order))
    except InvalidInput as error:
        say(refused={"status": getattr(error, "status", 422), "field": error.field, "problem": error.problem})


if __name__ == "__main__":
    main(sys.argv[1], json.loads(sys.argv[2]))
