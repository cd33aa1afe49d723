"""The tables as queries see them. The migrations also hold the checks and triggers.

JSON is kept as text, so that both databases give back the very characters that were stored.
"""

from sqlalchemy import (
    Boolean,
    Column,
    ColumnElement,
    Date,
    Double,
    ForeignKey,
    ForeignKeyConstraint,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
    literal_column,
    text,
)

from app.storage.db.types import JsonText, NumberList, RowList, UtcTime
from app.trial.deviation import Deviation

metadata = MetaData()

# A query uses an index on a condition or an expression only if it has the very same words.
HAS_NO_OUTCOME: ColumnElement[bool] = literal_column("NOT has_outcome")


def _trial_key() -> Column[str]:
    """Make the column that ties a row to its trial, and that begins the table's primary key."""
    return Column("trial", Text, ForeignKey("trials.key"), primary_key=True)


trials = Table(
    "trials",
    metadata,
    Column("key", Text, primary_key=True),
    Column("protocol", Text, key="protocol_text", nullable=False),
    Column("method_version", Integer, nullable=False),
    Column("commitment", Text, nullable=False),
    Column("created_at", UtcTime, nullable=False),
    Column("seeds", Text, nullable=False),
    Column("added_sites", Text, nullable=False),
    Column("stage", Integer, nullable=False),
    Column("enrolled", Integer, nullable=False),
    Column("stage_enrolled", Integer, nullable=False),
    Column("outcomes", Integer, nullable=False),
    Column("paused", Boolean, nullable=False),
    Column("seed_at_loss", Integer),
    Column("stopped_at", Integer),
    Column("stop_reason", Text),
    Column("completed_at", UtcTime),
    Column("trail_length", Integer, nullable=False),
    Column("trail_head", Text, nullable=False),
    Column("amendments", Text, key="amendments_text", nullable=False, server_default="[]"),
    Column("outcomes_by_delay", NumberList),
    Column("paused_sites", Text, key="paused_sites_text", nullable=False, server_default="[]"),
)

# The target probabilities of each stratum in each stage.
allocations = Table(
    "allocations",
    metadata,
    _trial_key(),
    Column("stage", Integer, primary_key=True),
    Column("stratum", Integer, primary_key=True),
    # `probability` is that of any arm but the control. With several treatments, `chances` has
    # each arm's own as well. A participant's row has the same two columns.
    Column("probability", Double, nullable=False),
    Column("chances", NumberList),
)

# What the assignment rule remembers of each group of participants.
rule_memory = Table(
    "rule_memory",
    metadata,
    _trial_key(),
    Column("name", Text, primary_key=True),
    Column("numbers", NumberList, nullable=False),
)

participants = Table(
    "participants",
    metadata,
    Column("trial", Text, primary_key=True),
    Column("sequence", Integer, primary_key=True),
    # The sequence number before this one, by which the constraint `no_gap` holds.
    Column("follows", Integer),
    # The trial is part of this text, not a second column of its index: given two indexes that
    # start with the trial, PostgreSQL can take the wrong one while its statistics lag.
    Column("key", Text, nullable=False),
    Column("id", Text, nullable=False),
    Column("site", Text),
    Column("stage", Integer, nullable=False),
    Column("stratum", Integer, nullable=False),
    Column("arm", Integer, nullable=False),
    Column("probability", Double),
    Column("random_number", Double),
    Column("origin", Text, nullable=False),
    Column("enrolled_at", UtcTime, nullable=False),
    Column("corrected_stratum", Integer),
    Column("status", Text, nullable=False),
    Column("same_as", Text),
    Column("unblinded", Boolean, nullable=False),
    # It repeats what `measurements` says, so that an index can find those who have none.
    Column("has_outcome", Boolean, nullable=False),
    Column("corrected_site", Text),
    Column("chances", NumberList),
    Column("baseline", NumberList),
    Column("corrected_baseline", NumberList),
    # The key with the id's plain form, where that differs from `key`.
    Column("plain_key", Text),
    Column("kit", Text),
    Column("deviations", RowList(Deviation)),
    Index(
        "with_a_deviation",
        "trial",
        "sequence",
        sqlite_where=text("deviations IS NOT NULL"),
        postgresql_where=text("deviations IS NOT NULL"),
    ),
    Index(
        "without_an_outcome",
        "trial",
        "sequence",
        "status",
        sqlite_where=HAS_NO_OUTCOME,
        postgresql_where=HAS_NO_OUTCOME,
    ),
    Index(
        "ids_that_look_alike",
        "plain_key",
        sqlite_where=text("plain_key IS NOT NULL"),
        postgresql_where=text("plain_key IS NOT NULL"),
    ),
    UniqueConstraint("key", name="one_assignment_a_person"),
    ForeignKeyConstraint(
        ["trial", "follows"], ["participants.trial", "participants.sequence"], name="no_gap"
    ),
    ForeignKeyConstraint(
        ["trial", "stage", "stratum"],
        ["allocations.trial", "allocations.stage", "allocations.stratum"],
        name="stage_was_open",
    ),
)

# Every value that an outcome has had. The one in force is the one that is not superseded.
# A foreign key to `participants` would slow a large import, so verification checks that instead.
measurements = Table(
    "measurements",
    metadata,
    Column("trial", Text, primary_key=True),
    Column("sequence", Integer, primary_key=True),
    Column("outcome", Text, primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("superseded", Text),
    Column("delay", Integer, nullable=False),
    Column("value", Double, nullable=False),
    Column("late", Boolean, nullable=False),
    Column("observed_at", UtcTime),
    Column("observed_on", Date),
    Column("recorded_at", UtcTime, nullable=False),
    Column("days", Double),
    Index(
        "one_value_in_force",
        "trial",
        "sequence",
        "outcome",
        unique=True,
        sqlite_where=text("superseded IS NULL"),
        postgresql_where=text("superseded IS NULL"),
    ),
    sqlite_with_rowid=False,
)

# Each site's running totals of the people whom it screened and did not randomize.
screening = Table(
    "screening",
    metadata,
    _trial_key(),
    Column("site", Text, primary_key=True),
    Column("counts", JsonText, nullable=False),
)

kits = Table(
    "kits",
    metadata,
    _trial_key(),
    Column("number", Integer, primary_key=True),
    # It joins the trial and the folded code.
    Column("key", Text, nullable=False),
    # It joins the trial, the arm and the site, and is NULL unless the kit is in stock.
    Column("shelf", Text),
    Column("code", Text, nullable=False),
    Column("arm", Integer, nullable=False),
    Column("expires_on", Date),
    Column("site", Text),
    Column("status", Text, nullable=False),
    Column("participant", Text),
    UniqueConstraint("key", name="one_kit_a_code"),
    Index(
        "kits_in_stock",
        "shelf",
        "number",
        "expires_on",
        sqlite_where=text("shelf IS NOT NULL"),
        postgresql_where=text("shelf IS NOT NULL"),
    ),
)

# It repeats what `kits` says of each shelf, so that a draw need not read the whole shelf.
kit_counts = Table(
    "kit_counts",
    metadata,
    _trial_key(),
    Column("shelf", Text, primary_key=True),
    # The date of expiry, or the last date that there is for kits that have none.
    Column("last_day", Date, primary_key=True),
    # How many such kits are in each block of numbers, packed as kit_counts.py says.
    Column("by_block", LargeBinary, nullable=False),
)

interims = Table(
    "interims",
    metadata,
    _trial_key(),
    Column("stage", Integer, primary_key=True),
    Column("look", Text),
    Column("result", Text, nullable=False),
    Column("inputs", Text, nullable=False),
)

documents = Table(
    "documents",
    metadata,
    _trial_key(),
    Column("kind", Text, primary_key=True),
    Column("content", Text, nullable=False),
)

# The audit trails. Each trial has a chain of entries under its key, and the access keys have one.
trail = Table(
    "trail",
    metadata,
    Column("chain", Text, primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("site", Text),
    Column("content", Text, nullable=False),
    Column("hash", Text, nullable=False),
)

access_keys = Table(
    "access_keys",
    metadata,
    Column("id", Text, primary_key=True),
    Column("digest", Text, nullable=False),
    Column("description", Text, nullable=False),
    Column("revoked_at", UtcTime),
    # Who may sign in as this key's holder through the OpenID Connect provider.
    Column("identity", Text),
    UniqueConstraint("digest", name="one_key_a_digest"),
)

# Who is signed in to the console.
sessions = Table(
    "sessions",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("key", Text, nullable=False),
    Column("started_at", UtcTime, nullable=False),
    Column("seen_at", UtcTime, nullable=False),
)

# What someone has typed into a form of the console.
drafts = Table(
    "drafts",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("saved_at", UtcTime, nullable=False, index=True),
    Column("answers", Text, nullable=False),
    Column("result", Text),
    Column("file", LargeBinary),
)

simulations = Table(
    "simulations",
    metadata,
    Column("id", Text, primary_key=True),
    Column("created_by", Text, nullable=False),
    Column("created_at", UtcTime, nullable=False),
    Column("status", Text, nullable=False),
    Column("progress", Double, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("leased_until", UtcTime),
    Column("error", Text),
    Column("request", Text, nullable=False),
    Column("output", Text),
)

# A webhook, or an address that gets e-mail.
subscriptions = Table(
    "subscriptions",
    metadata,
    _trial_key(),
    Column("id", Text, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("target", Text, nullable=False),
    Column("secret", Text),
    Column("events", JsonText, nullable=False),
    Column("sites", JsonText, nullable=False),
    Column("created_by", Text, nullable=False),
    Column("created_at", UtcTime, nullable=False),
    Column("removed_at", UtcTime),
    Column("stock_warnings", JsonText, nullable=False),
    # While a server sends to it, and after it has failed, no server begins another round.
    Column("resting_until", UtcTime, nullable=False),
    Column("failures", Integer, nullable=False),
)

# One event for one subscription. `due_at` is NULL once there is nothing more to try.
deliveries = Table(
    "deliveries",
    metadata,
    Column("trial", Text, primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("subscription", Text, nullable=False),
    Column("message_id", Text, nullable=False),
    Column("type", Text, nullable=False),
    Column("body", Text, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("due_at", UtcTime),
    Column("delivered_at", UtcTime),
    Column("error", Text),
    Index(
        "deliveries_due",
        "subscription",
        "trial",
        "due_at",
        "number",
        sqlite_where=text("due_at IS NOT NULL"),
        postgresql_where=text("due_at IS NOT NULL"),
    ),
)

redcap_links = Table(
    "redcap_links",
    metadata,
    _trial_key(),
    Column("url", Text, nullable=False),
    # These two are NULL once the link is removed.
    Column("token", Text),
    Column("trigger", Text),
    Column("project", JsonText, nullable=False),
    Column("mapping", JsonText, nullable=False),
    Column("due_at", UtcTime, nullable=False),
    Column("busy_until", UtcTime, nullable=False),
    Column("tried_at", UtcTime, nullable=False),
    Column("prompted", Boolean, nullable=False),
    Column("banned", Boolean, nullable=False),
    Column("failures", Integer, nullable=False),
    Column("error", Text),
    # These four are as of the start of the last read that went through.
    Column("read_at", UtcTime),
    Column("all_read_at", UtcTime),
    Column("trail_seen", Integer, nullable=False),
    Column("summary", Text),
)

# Which of REDCap's records is which participant.
redcap_records = Table(
    "redcap_records",
    metadata,
    _trial_key(),
    Column("record", Text, primary_key=True),
    Column("participant", Text, nullable=False),
    Column("had_outcome", Boolean, nullable=False),
    # The names of the readouts and secondary outcomes that it has had.
    Column("had_named_outcomes", JsonText),
    UniqueConstraint("participant", "trial", name="one_record_a_participant"),
)

redcap_findings = Table(
    "redcap_findings",
    metadata,
    _trial_key(),
    Column("record", Text, primary_key=True),
    Column("id", Text, primary_key=True),
    Column("kind", Text, nullable=False),
    # What one of the trial's checks said, or all the words of a finding that has no facts.
    Column("detail", Text, nullable=False),
    Column("compared", JsonText, nullable=False),
    Column("participant", Text),
    Column("site", Text),
    Column("kept", Boolean, nullable=False),
    Column("found_at", UtcTime, nullable=False),
    Column("code", Text),
    # NULL in a finding that release 0.2.0 stored, until its record is next read.
    Column("facts", JsonText),
)

# It has a row only while the database must take no change: see handover.py.
handover = Table(
    "handover",
    metadata,
    Column("token", Text, primary_key=True),
    Column("state", Text, nullable=False),
    Column("other_place", Text, nullable=False),
)
