"""JSON logs, one object a line on standard error. They never hold keys, arms or outcomes."""

import logging
import sys
import traceback

import structlog

_STAMPS: list[structlog.typing.Processor] = [
    structlog.processors.add_log_level,
    structlog.processors.TimeStamper(fmt="iso", utc=True, key="time"),
]

log: structlog.typing.FilteringBoundLogger = structlog.get_logger()


def crash(error: BaseException) -> dict[str, object]:
    """Where an error happened. Its message is left out, as it may quote a trial's data."""
    frames = traceback.extract_tb(error.__traceback__)
    return {"error": type(error).__name__, "where": [f"{f.filename}:{f.lineno}" for f in frames]}


def configure_logs(level: str) -> None:
    render = structlog.processors.JSONRenderer()
    structlog.configure(
        processors=[*_STAMPS, render],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
        cache_logger_on_first_use=True,
    )
    # What libraries log takes the same form.
    formatter = structlog.stdlib.ProcessorFormatter
    handler = logging.StreamHandler()
    handler.setFormatter(
        formatter(
            processors=[_without_messages, formatter.remove_processors_meta, *_STAMPS, render]
        )
    )
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)


def _without_messages(
    _logger: object, _level: str, event: structlog.typing.EventDict
) -> structlog.typing.EventDict:
    if (failure := event.pop("exc_info", None)) and failure[1]:
        event.update(crash(failure[1]))
    return event
