"""The thresholds by which a command decides how to run and how much to report."""

# A matrix of at most this many rows runs on threads, since starting a local cluster would take longer than it saves.
MAX_ROWS_ON_THREADS = 20_000

# If standard error is not a terminal, progress is written as one line in so many seconds, which keeps a log short.
LOG_INTERVAL = 60.0
