"""Progress and failures on the console. Snakemake's own account goes only to its log file."""

import logging
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent

from triadspec.pipeline import internals
from triadspec.pipeline.failures import explain
from triadspec.pipeline.jobs import PYTHON_VARIABLE
from triadspec.pipeline.progress import Progress, duration

# For a job whose rule has no ``expected_seconds`` among its resources.
_USUAL_SECONDS = 10
# Off a terminal, a line of progress is added at least this often.
_SECONDS_BETWEEN_LINES = 300


class Console(LogHandlerBase):
    """A handler of Snakemake's logger plugin interface, which follows the events of a run.

    The Snakefile attaches it, so that it needs no ``--logger`` in a user's command or profile.
    ``conclude`` is called if there is nothing to do.
    """

    writes_to_stream = has_filter = has_formatter = True
    writes_to_file = needs_rulegraph = False

    def __init__(self, workflow: Any, conclude: Callable[[], None]) -> None:
        super().__init__(workflow.output_settings, None)
        self._workflow, self._conclude = workflow, conclude
        self._progress: Progress | None = None
        self._takes_over = self._running = False
        self._failed: set[int] = set()
        # The error that each thread raised last, until it is known whether one of our jobs did.
        self._raised: dict[int | None, str] = {}
        self._shown_tenth, self._shown_at = -1, 0.0
        self._began, self._live = time.time(), sys.stderr.isatty()

    def attach(self, logger: logging.Logger) -> None:
        """Take over the console, unless Snakemake was told what to print there."""
        asked = self.common_settings
        if asked.dryrun:
            return
        if not (asked.verbose or asked.printshellcmds or asked.quiet):
            for handler in logger.handlers:
                if isinstance(handler, logging.StreamHandler) and handler.stream is sys.stderr:
                    handler.addFilter(self._is_news)
                    self._takes_over = True
        logger.addHandler(self)

    def _is_news(self, record: logging.LogRecord) -> bool:
        """Whether Snakemake may print a record itself."""
        event = vars(record).get("event")
        if event == LogEvent.WORKFLOW_STARTED:
            self._running = True
        if not self._running:
            return True
        if record.levelno < logging.WARNING or event == LogEvent.JOB_ERROR:
            return False
        if event == LogEvent.ERROR and vars(record)["exception"] == "RuleException":
            self._raised[record.thread] = record.getMessage()
            return False
        self._say("", end="")
        return True

    def emit(self, record: logging.LogRecord) -> None:
        fields, now = vars(record), time.monotonic()
        event = fields.get("event")
        if event == LogEvent.JOB_ERROR:
            self._report_failure(fields)
        elif not self._takes_over:
            return
        elif internals.says_nothing_to_do(record):
            self._say(record.getMessage())
            self._conclude()
        elif event == LogEvent.JOB_STARTED:
            self._progress = self._progress or self._start()
            for job in fields["jobs"]:
                self._progress.begin(job, now)
            self._show()
        elif event == LogEvent.JOB_FINISHED and self._progress:
            self._progress.end(fields["job_id"], now)
            self._show()

    def close(self) -> None:
        """Show the errors that no job owned up to."""
        while self._raised:
            self._say(self._raised.popitem()[1])
        super().close()

    def _report_failure(self, fields: dict[str, Any]) -> None:
        raised = self._raised.pop(fields["thread"], "")
        # For one of our jobs it only repeats the command, and the job's log has the cause.
        if raised and PYTHON_VARIABLE not in (fields["shellcmd"] or ""):
            self._say(raised)
        if fields["jobid"] not in self._failed:
            self._failed.add(fields["jobid"])
            reason = internals.without_command(fields["rule_msg"] or "")
            logs = [log for log in fields["log"] if log]
            self._say(explain(fields["rule_name"], reason, logs, since=self._began))

    def _start(self) -> Progress:
        workflow = self._workflow
        expected = {
            job: resources.get("expected_seconds", _USUAL_SECONDS)
            for job, resources in internals.resources_of_jobs(workflow).items()
        }
        logs = ", ".join(internals.log_files(workflow))
        self._say(f"{len(expected)} jobs to run. Snakemake's log is {logs}")
        threading.Thread(target=self._keep_time, daemon=True).start()
        return Progress(expected, (workflow.cores if workflow.local_exec else workflow.nodes) or 1)

    def _keep_time(self) -> None:
        while self._progress is None or self._progress.done < self._progress.total:
            time.sleep(1)
            self.acquire()
            try:
                self._show()
            finally:
                self.release()

    def _show(self) -> None:
        """On a terminal, rewrite one line. Elsewhere add one for each tenth of the jobs."""
        progress, now = self._progress, time.monotonic()
        if progress is None or self._failed or self._shown_tenth == 10:
            return
        tenth = 10 * progress.done // progress.total
        line = f"{progress.done} of {progress.total} jobs done"
        if tenth < 10:
            line += f", about {duration(progress.seconds_left(now))} left"
        if self._live or tenth > self._shown_tenth or now > self._shown_at + _SECONDS_BETWEEN_LINES:
            self._say(line, end="" if self._live and tenth < 10 else "\n")
            self._shown_tenth, self._shown_at = tenth, now

    def _say(self, text: str, end: str = "\n") -> None:
        print("\r\033[K" + text if self._live else text, end=end, file=sys.stderr, flush=True)
