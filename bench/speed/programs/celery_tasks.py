"""Python Celery's tasks, and its client: celery_tasks.py publish|stamp COUNT prints the seconds that the job took."""

import os
import sys
import time

from celery import Celery

app = Celery("bench")
app.conf.update(
    task_default_queue="bench",
    worker_redirect_stdouts=False,
    broker_connection_retry_on_startup=True,
)


@app.task(name="bench.noop")
def noop(value: int) -> int:
    return value


@app.task(name="bench.stamp")
def stamp(sent_ns: int) -> None:
    os.write(1, f"delay {time.monotonic_ns() - sent_ns}\n".encode())


def main(job: str, total: int) -> None:
    # One producer for all sends is Celery's fastest way.
    with app.producer_or_acquire() as producer:
        noop.apply_async((0,), producer=producer)
        began = time.perf_counter()
        for sent in range(total):
            if job == "publish":
                noop.apply_async((sent,), producer=producer)
            else:
                stamp.apply_async((time.monotonic_ns(),), producer=producer)
                time.sleep(0.01)
    print("seconds", time.perf_counter() - began)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
