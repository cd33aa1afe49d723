"""JSON logs, one object a line on standard error. They never hold keys, arms or outcomes."""

import logging
import sys
import traceback

import structlog
from structlog.stdlib import ProcessorFormatter

_ADD_LEVEL_AND_TIME: list[structlog.typing.Processor] = [
    structlog.processors.add_log_level,
    structlog.processors.TimeStamper(fmt="iso", utc=True, key="time"),
]

log: structlog.typing.FilteringBoundLogger = structlog.get_logger()


def crash_fields(error: BaseException) -> dict[str, object]:
    """Give the log fields that say which kind of error happened, and where.

    Its message is left out, as it may quote a trial's data.
    """
    frames = traceback.extract_tb(error.__traceback__)
    return {
        "error": type(error).__name__,
        "where": [f"{frame.filename}:{frame.lineno}" for frame in frames],
    }


def configure_logs(level: str) -> None:
    render_json = structlog.processors.JSONRenderer()
    structlog.configure(
        processors=[*_ADD_LEVEL_AND_TIME, render_json],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
        cache_logger_on_first_use=True,
    )
    # What libraries log takes the same form.
    formatter = ProcessorFormatter(
        processors=[
            _drop_error_message,
            ProcessorFormatter.remove_processors_meta,
            *_ADD_LEVEL_AND_TIME,
            render_json,
        ]
    )
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)


def _drop_error_message(
    _logger: object, _level: str, event: structlog.typing.EventDict
) -> structlog.typing.EventDict:
    """Replace an exception that a library logs with the fields that `crash_fields` gives."""
    exc_info = event.pop("exc_info", None)
    error = exc_info[1] if exc_info else None
    if error:
        event.update(crash_fields(error))
    return event
