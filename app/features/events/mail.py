"""Events as plain-text e-mail, through the unit's SMTP server."""

import json
import smtplib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from email.message import EmailMessage
from email.utils import format_datetime
from typing import Any

from app.common import clock
from app.common.outbound import ReplyTooLong, failure_words
from app.common.settings import Settings
from app.common.wording import listed
from app.features.events.schedule import WHY_MAIL_RESTS
from app.features.events.sending import Message, MessageRefused, Send, SignInRefused, Unreachable
from app.features.events.smtp import mail_server
from app.trial.events import Subscription

# An SMTP code under this one says that the trouble will pass.
_FIRST_PERMANENT_CODE = 500

# The subject and the text for each type of event.
# A subject shows on a locked phone, so it names no participant and tells of no result.
_SUBJECT_AND_TEXT = {
    "participant.enrolled": ("a participant was randomized", "{participant} was randomized."),
    "participant.unblinded": (
        "a participant was unblinded",
        "{participant} was unblinded in an emergency. The audit trail says by whom, and why.",
    ),
    "participant.corrected": (
        "a record was corrected",
        "The baseline data, site or status of {who} changed.",
    ),
    "participant.withdrawn": (
        "a participant has left the trial",
        "The record of {who} now shows that they have left the trial.",
    ),
    "outcome.recorded": ("an outcome was recorded", "An outcome was recorded for {who}."),
    "outcome.corrected": (
        "an outcome was corrected",
        "An outcome was corrected or retracted for {who}.",
    ),
    "stage.closed": ("a stage has closed", "Stage {stage} has closed."),
    "stopping.recommended": (
        "for the statistician only",
        "After stage {stage}, the stopping rule recommends that {what_stops}. The closed report "
        "says why. Lagwise stops nothing by itself. Do not forward this message.",
    ),
    "trial.amended": ("the trial was amended", "The trial was amended. Its design shows how."),
    "stock.low": ("kits are running low", "Kits are running low{where}.{halt} See the stock."),
    "trial.completed": ("the trial is complete", "The trial is complete, and its report is ready."),
    "planned_events.reached": (
        "the planned number of events is reached",
        "The trial has reached the number of events that it was sized for, which is "
        "{planned_events:,} on all arms together. Lagwise stops nothing by itself. Bring "
        "everyone's follow-up up to date before the trial is completed.",
    ),
    "redcap.failed": (
        "the link to REDCap has failed",
        "The link to REDCap has stopped working, and needs someone to look at it. Until then, "
        "nobody is randomized from REDCap and no outcome is fetched. The trial's REDCap page says "
        "why.",
    ),
    "connection.tested": ("a test", "This is a test. Events of this trial can reach you."),
}


@contextmanager
def mail_sender(subscription: Subscription, settings: Settings, practice: bool) -> Iterator[Send]:
    """Connect to the mail server, and give a function that sends a message to this recipient."""
    with _failures_as_unreachable(), mail_server(settings) as server:

        def send(message: Message) -> None:
            letter = _write_letter(message, subscription.target, settings, practice=practice)
            try:
                server.send_letter(letter)
            except smtplib.SMTPRecipientsRefused as error:
                [(code, _)] = error.recipients.values()
                raise Unreachable(f"The mail server refused the address, with {code}.") from error
            except smtplib.SMTPDataError as error:
                reason = f"The mail server refused it, with {error.smtp_code}."
                raise MessageRefused(reason) from error

        yield send


@contextmanager
def _failures_as_unreachable() -> Iterator[None]:
    """Turn a failure of the connection as a whole into `Unreachable`, worded for people."""
    try:
        yield
    except smtplib.SMTPResponseException as error:
        answered = f"The mail server answered {error.smtp_code}."
        is_about_sign_in = isinstance(error, smtplib.SMTPAuthenticationError)
        if is_about_sign_in and error.smtp_code >= _FIRST_PERMANENT_CODE:
            raise SignInRefused(f"{answered} {WHY_MAIL_RESTS}") from error
        raise Unreachable(f"{answered} Check the LAGWISE_SMTP settings.") from error
    except smtplib.SMTPNotSupportedError as error:
        raise Unreachable(
            "The mail server offers no STARTTLS, or no sign-in by password. Check the "
            "LAGWISE_SMTP settings."
        ) from error
    except (OSError, ReplyTooLong, UnicodeError) as error:
        raise Unreachable(f"The mail server failed. {failure_words(error)}") from error


def _write_letter(
    message: Message, address: str, settings: Settings, *, practice: bool
) -> EmailMessage:
    event = json.loads(message.body)
    subject, text = _SUBJECT_AND_TEXT[message.type]
    subject = f"{event['data']['trial']}: {subject}"
    paragraphs = _paragraphs(text, event, settings)
    if practice:
        subject = f"PRACTICE {subject}"
        paragraphs.insert(0, "This is a practice trial.")

    sender = str(settings.smtp_from)
    sender_domain = sender.partition("@")[2]
    letter = EmailMessage()
    letter["From"] = f"Lagwise <{sender}>"
    letter["To"] = address
    letter["Subject"] = subject
    letter["Date"] = format_datetime(clock.now())
    letter["Auto-Submitted"] = "auto-generated"
    letter["Message-ID"] = f"<{_letter_id(message)}@{sender_domain}>"
    letter.set_content("\n\n".join(paragraphs), cte="quoted-printable")
    return letter


def _paragraphs(text: str, event: dict[str, Any], settings: Settings) -> list[str]:
    """Give the text with the event's data filled in, and then what ends every letter."""
    data = event["data"]
    happened_at = datetime.fromisoformat(event["timestamp"])
    # Only the text about low stock has places for these two.
    where = f" at {listed(data['sites'])}" if data.get("sites") else ""
    halt = " A site has run out, and can randomize nobody." if data.get("halted") else ""
    what_stops = "one or more arms are dropped" if data.get("only_some_arms") else "enrolment stops"
    who = f"each of {data['count']:,} participants" if "count" in data else data.get("participant")
    paragraphs = [
        text.format(**data, who=who, where=where, halt=halt, what_stops=what_stops),
        f"Trial: {data['trial']}\nTime: {happened_at.day} {happened_at:%b %Y, %H:%M} UTC",
    ]
    if settings.public_url:
        paragraphs.append(f"{settings.public_root}/console/trials/{data['trial']}")
    paragraphs.append("To stop these messages, ask the trial's statistician.")
    return paragraphs


def _letter_id(message: Message) -> str:
    """Give the part of the Message-ID that comes before the @.

    Mail programs hide a second letter with the same id. So every retry keeps the id, and a
    delivered letter that someone asks for again gets a new one.
    """
    if message.delivered_at is None:
        return message.message_id
    return f"{message.message_id}.{message.delivered_at:%Y%m%d%H%M%S%f}"
