"""How large things may be. docs/reference/limits.md states these figures."""

# A trial and its design.
MAX_PARTICIPANTS = 1_000_000
MAX_SCREENED = 1_000_000_000
MAX_STRATA = 512
MAX_FACTORS = 12
MAX_ARMS = 8
MAX_BASELINE_VARIABLES = 20
MAX_BASELINE_LEVELS = 500
# This counts the sums that an analysis keeps of the baseline variables, over all strata, arms and
# stages.
MAX_BASELINE_SUMS = 10_000_000
MAX_SCALE_LEVELS = 101
MAX_READOUTS = 8
MAX_SECONDARY_OUTCOMES = 30
MAX_BLOCK_SIZE = 240
MAX_STAGES = 60
MAX_SITES = 2_000
MAX_AMENDMENTS = 100
MAX_QUESTIONS = 50
MAX_SUBSCRIPTIONS = 200
MAX_DAYS = 36_500

# What one request may hold.
MAX_KITS_AT_ONCE = 250_000
MAX_OUTCOMES_AT_ONCE = 10_000
MAX_RECORDS = 250_000
MAX_NAME_LENGTH = 128
MAX_TEXT_LENGTH = 2_000
MAX_JSON_VALUES = 3_000_000
MAX_BODY_BYTES = 2**20
MAX_BULK_BODY_BYTES = 64 * 2**20
MAX_CONSOLE_UPLOAD_BYTES = 16 * 2**20
# This bounds what a request may name as a stage or a delay, before it is set against a trial.
MAX_STAGE_NUMBER = 1_000_000
# This is far past any measurement, and small enough that sums of squares stay finite.
MAX_MAGNITUDE = 1e100

# What one reply may hold.
MAX_PAGE_SIZE = 1_000
# A page ends early once it holds this much: one interim of the largest design takes megabytes.
MAX_PAGE_BYTES = 8 * 2**20
MAX_LISTED_ERRORS = 100

# How slow or how busy clients may be.
MAX_SILENCE_SECONDS = 30
MIN_BYTES_A_SECOND = 500
MAX_UNREAD_SECONDS = 300
MAX_BAD_KEYS_A_MINUTE = 100
MAX_WAITING_SIMULATIONS = 100

# Probabilities of assignment that are given in records or files.
LEAST_PROBABILITY = 1e-6
# Their sum may be this far from 1.
PROBABILITY_SUM_TOLERANCE = 1e-6
# Two copies of the same probability may be this far apart.
SAME_PROBABILITY_TOLERANCE = 1e-9
