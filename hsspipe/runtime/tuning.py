"""The thresholds and intervals of the runtime. They affect time and memory, and results only through rounding."""

# Chunks and their workers

# Scheduling the tasks of one part takes as long as the work on this many matrix rows. The ratio is about the same in a
# plane and in a volume, where rows cost more and parts have more neighbours. Local threads have no messages to send.
CLUSTER_PART_COST = 120
LOCAL_PART_COST = 30
# These are the seconds that it takes to schedule an independent task, and to bring it its inputs.
CLUSTER_TASK_SECONDS = 2e-3
LOCAL_TASK_SECONDS = 2e-4
# Sending a small graph to a cluster and fetching its results takes about this many seconds.
CLUSTER_GRAPH_SECONDS = 0.05
# There are at least this many chunks if they are large enough, so that a few threads can even out unequal costs.
MIN_CHUNKS = 8
# Independent tasks are cut so that each thread gets this many, for the same reason.
TASKS_PER_THREAD = 2
# A large matrix has at least this many chunks, because workers may join later, or its store be loaded on more.
CHUNKS_FOR_LATER_WORKERS = 64
# Those extra chunks are made only if each has this many rows. Smaller ones would gain little from more workers.
MIN_ROWS_FOR_LATER_WORKERS = 5_000
# With fewer rows in a chunk, scheduling a task costs more than running it.
MIN_CHUNK_ROWS = 1_000
# With more rows in a chunk, a task needs much memory.
MAX_CHUNK_ROWS = 50_000
# Factors move to other workers if that cuts the busiest thread's points by this factor. Less would not repay the move.
MIN_REBALANCING_GAIN = 1.2
# One worker sends a broadcast result to at least this many others, which takes about as long as one relay does.
MIN_RELAY_GROUP = 4

# Memory

# Work that needs fewer bytes than this starts without a check of the free memory in this process.
UNCHECKED_LOCAL_BYTES = 100e6
# The same limit for a cluster is lower, because a worker may have little memory.
UNCHECKED_CLUSTER_BYTES = 20e6
# A worker's interpreter, libraries and compiled code take about this many bytes.
WORKER_CODE_BYTES = 250e6
# A worker reuses the memory of arrays up to this size. Larger ones, such as factors, go back to the system.
MAX_REUSED_BUFFER_BYTES = 8 << 20
# A worker keeps this much freed memory for such arrays, which is room for a few of the largest.
REUSED_HEAP_BYTES = 32 << 20

# How the client waits for a cluster

# This is the default of the option hsspipe.worker-wait. It gives a restarted worker time to come back.
DEFAULT_WORKER_TIMEOUT = "60s"
# At first the client polls for progress at this interval, which keeps a progress bar moving.
POLL_SECONDS = 0.25
# Polling takes time from local workers, so the interval grows by POLL_SECONDS after each run of this many polls.
POLLS_PER_BACKOFF = 8
# The interval grows no further than this, so that a lost worker is still noticed soon.
MAX_POLL_SECONDS = 1.0
# Counting the workers costs the scheduler more than a poll does, so it is done only once in this many polls.
POLLS_PER_WORKER_COUNT = 4

# The scheduler workarounds

# The plugin looks for stuck tasks at this interval, which adds little to the delay that a lost worker causes.
WORKAROUND_INTERVAL_MILLISECONDS = 200
# Tasks wait this long on a paused worker before they move, because a short pause costs less than moving their inputs.
MAX_PAUSE_SECONDS = 2.0
# A task survives this many worker deaths beyond Dask's limit, which also counts those that it did not cause.
EXTRA_WORKER_DEATHS = 6

# Teams

# A team is given up after this many attempts in a row that end without a new snapshot.
MAX_ATTEMPTS_WITHOUT_PROGRESS = 10
# This is the default of the option hsspipe.save-every. It bounds the work that a lost worker costs.
DEFAULT_SNAPSHOT_INTERVAL = "5s"
# An iterate with more entries than this is saved less often, in proportion, which bounds the traffic to the scheduler.
SNAPSHOT_ENTRIES_PER_INTERVAL = 5_000_000
# The first member reports its progress at most this often, which is about as often as the client polls.
REPORT_SECONDS = 0.2
# A waiting member checks at this interval whether its run has been aborted. A message wakes it at once.
ABORT_CHECK_SECONDS = 0.1
# In a reduction, this many members send to one. A wide tree is shallow, so few messages are awaited in sequence.
REDUCTION_FAN_IN = 8
# A member reads this many bytes from a connection at a time. That is most messages whole, and quick to allocate.
READ_BYTES = 1 << 16
# The event loop empties a busy member's connections at this interval, which is far below Dask's TCP timeout.
DRAIN_SECONDS = 1.0
# The event loop passes this many bytes at a time to a comm with TLS, where each write costs far more.
BRIDGED_BYTES = 1 << 20
# The steps of this many products are timed. Those of the first may include loading compiled code.
TIMED_PRODUCTS = 2
# A stage whose steps are all shorter than this runs on one thread. Such steps hold the GIL for much of their time.
MIN_THREADED_STEP_SECONDS = 4e-4

# Progress

# A call from Python shows its progress once it has run this long, so that short ones print nothing.
PROGRESS_DELAY_SECONDS = 2.0
# The bars are redrawn this often, which looks live and takes little time from the work.
REFRESHES_PER_SECOND = 4
# In a notebook they are laid out for this many characters, which fit its usual width.
NOTEBOOK_COLUMNS = 100
# The bar of a solve is full at this residual if the caller names none.
SHOWN_RTOL = 1e-8
