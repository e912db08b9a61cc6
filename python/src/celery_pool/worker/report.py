from __future__ import annotations

import logging
import time
from collections import Counter
from typing import Any

from ..errors import Refusal

LINES_A_MINUTE = 10

logger = logging.getLogger("celery_pool")


class Report:
    """Counts every refusal, and logs a few for each reason, so that a flood cannot fill the log."""

    def __init__(self) -> None:
        self.counts: dict[str, Counter[str]] = {"task": Counter(), "command": Counter()}
        self._logged: Counter[tuple[str, str]] = Counter()
        self._minute_ends = 0.0

    def refused(self, kind: str, where: str, refusal: Refusal, enforced: bool) -> None:
        self.counts[kind][refusal.reason] += 1
        if time.monotonic() >= self._minute_ends:
            self._logged.clear()
            self._minute_ends = time.monotonic() + 60
        self._logged[kind, refusal.reason] += 1
        if self._logged[kind, refusal.reason] <= LINES_A_MINUTE:
            verb = "Refused" if enforced else "Would refuse"
            total = self.counts[kind][refusal.reason]
            logger.warning("%s a %s on %s (%d so far for this reason): %s", verb, kind, where, total, refusal)


def report_of(consumer: Any) -> Report:
    """One for a worker's life, across reconnects."""
    report: Report = consumer.__dict__.setdefault("celery_pool_report", Report())
    return report
