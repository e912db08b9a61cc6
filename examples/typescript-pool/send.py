"""Asks the TypeScript pool for 60 statements.

Reads CELERY_BROKER_URL, CELERY_RESULT_BACKEND and CELERY_POOL_SIGNING_KEY.
"""

import celery_pool
from celery import Celery

app = Celery()
celery_pool.sign(app)


def main() -> None:
    pending = [app.send_task("reports.statement", [f"customer-{n}", [n, 100]], queue="reports") for n in range(60)]
    for result in pending:
        statement = result.get(timeout=180)
        print(statement["customer"], statement["totalCents"])


if __name__ == "__main__":
    main()
