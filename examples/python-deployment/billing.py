"""An ordinary Celery app that knows nothing of celery-pool. Run it as a script to send it 20 tasks."""

import time

from celery import Celery

app = Celery("billing")
app.conf.task_default_queue = "billing"
# A worker that prefetches keeps tasks from the pods that start after it.
app.conf.worker_prefetch_multiplier = 1


@app.task(name="billing.add_tax")  # type: ignore[untyped-decorator]
def add_tax(cents: int) -> int:
    time.sleep(1)
    return cents * 120 // 100


if __name__ == "__main__":
    for result in [add_tax.delay(100 * n) for n in range(20)]:
        print(result.get(timeout=180))
