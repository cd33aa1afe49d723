"""Events as plain-text e-mail, through the unit's SMTP server."""

import json
import smtplib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from email.message import EmailMessage
from email.utils import format_datetime

from app.common import clock
from app.common.outbound import ReplyTooLong, failure_words
from app.common.settings import Settings
from app.common.wording import listed
from app.features.events.schedule import WHY_MAIL_RESTS
from app.features.events.sending import Message, NotTaken, Send, SignInRefused, Unreachable
from app.features.events.smtp import mail_server
from app.trial.events import Subscription

# A subject shows on a locked phone, so it names no participant and tells of no result.
_WORDS = {
    "participant.enrolled": ("a participant was randomized", "{participant} was randomized."),
    "participant.unblinded": (
        "a participant was unblinded",
        "{participant} was unblinded in an emergency. The audit trail says by whom, and why.",
    ),
    "stage.closed": ("a stage has closed", "Stage {stage} has closed."),
    "stopping.recommended": (
        "for the statistician only",
        "After stage {stage}, the stopping rule recommends that enrolment stops. The closed report "
        "says why. Lagwise stops nothing by itself. Do not forward this message.",
    ),
    "trial.amended": ("the trial was amended", "The trial was amended. Its design shows how."),
    "stock.low": ("kits are running low", "Kits are running low{where}.{halt} See the stock."),
    "trial.completed": ("the trial is complete", "The trial is complete, and its report is ready."),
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
    def send(message: Message) -> None:
        try:
            server.send_letter(_letter(message, subscription.target, settings, practice))
        except smtplib.SMTPRecipientsRefused as error:
            [(code, _)] = error.recipients.values()
            raise Unreachable(f"The mail server refused the address, with {code}.") from error
        except smtplib.SMTPDataError as error:
            raise NotTaken(f"The mail server refused it, with {error.smtp_code}.") from error

    try:
        with mail_server(settings) as server:
            yield send
    except smtplib.SMTPResponseException as error:
        # A code under 500 says that the trouble will pass, and not that the password is wrong.
        if isinstance(error, smtplib.SMTPAuthenticationError) and error.smtp_code >= 500:
            why = f"The mail server answered {error.smtp_code}. {WHY_MAIL_RESTS}"
            raise SignInRefused(why) from error
        why = f"The mail server answered {error.smtp_code}. Check the LAGWISE_SMTP settings."
        raise Unreachable(why) from error
    except smtplib.SMTPNotSupportedError as error:
        why = (
            "The mail server offers no STARTTLS, or no sign-in by password. Check the "
            "LAGWISE_SMTP settings."
        )
        raise Unreachable(why) from error
    except (OSError, ReplyTooLong, UnicodeError) as error:
        raise Unreachable(f"The mail server failed. {failure_words(error)}") from error


def _letter(message: Message, address: str, settings: Settings, practice: bool) -> EmailMessage:
    event = json.loads(message.body)
    data = event["data"]
    at = datetime.fromisoformat(event["timestamp"])
    subject, text = _WORDS[message.type]
    subject = f"{data['trial']}: {subject}"
    where = f" at {listed(data['sites'])}" if data.get("sites") else ""
    halt = " A site has run out, and can randomize nobody." if data.get("halted") else ""
    lines = []
    if practice:
        subject = f"PRACTICE {subject}"
        lines.append("This is a practice trial.")
    lines.append(text.format(**data, where=where, halt=halt))
    lines.append(f"Trial: {data['trial']}\nTime: {at.day} {at:%b %Y, %H:%M} UTC")
    if settings.public_url:
        lines.append(f"{settings.public_root}/console/trials/{data['trial']}")
    lines.append("To stop these messages, ask the trial's statistician.")

    sender = str(settings.smtp_from)
    letter = EmailMessage()
    letter["From"] = f"Lagwise <{sender}>"
    letter["To"] = address
    letter["Subject"] = subject
    letter["Date"] = format_datetime(clock.now())
    letter["Auto-Submitted"] = "auto-generated"
    letter["Message-ID"] = f"<{_letter_id(message)}@{sender.partition('@')[2]}>"
    letter.set_content("\n\n".join(lines), cte="quoted-printable")
    return letter


def _letter_id(message: Message) -> str:
    """Mail programs hide a second letter with the same id.

    So every retry keeps the id, and a delivered letter that someone asks for again gets a new one.
    """
    if message.delivered_at is None:
        return message.message_id
    return f"{message.message_id}.{message.delivered_at:%Y%m%d%H%M%S%f}"
