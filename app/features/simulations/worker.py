"""The process that computes one job: a request on standard input, JSON lines on standard output.

It never opens the database. If its server dies, the next line cannot be written, and it ends.
"""

import json
import os
import sys


def _send(**message: object) -> None:
    """Write one line to the server, or end this process if the server has gone."""
    try:
        print(json.dumps(message), flush=True)
    except OSError:  # Windows does not call it a broken pipe.
        os._exit(1)


def main() -> None:
    job = json.loads(sys.stdin.read())
    if hasattr(os, "nice"):
        os.nice(job["nice"])
    # Imported late, so that loading them already happens at the low priority.
    from app.common.errors import CannotStart, Refusal
    from app.stats.simulation.run import simulate
    from app.stats.simulation.schemas import SimulationRequest

    try:
        output = simulate(
            SimulationRequest.from_stored(json.loads(job["request"])),
            workers=job["workers"],
            scheduler=job["scheduler"],
            progress=lambda share_done: _send(progress=share_done),
        )
        _send(output=output.model_dump_json())
    except (CannotStart, Refusal) as error:
        _send(error=str(error))


if __name__ == "__main__":
    main()
