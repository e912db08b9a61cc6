"""Has the pool draw the Mandelbrot set, one signed task for each row, and slips in a task that nobody signed."""

import math
import sys

import celery_pool
from celery import Celery, group

ROWS, CELLS = 27, 60
LEFT, TOP, WIDTH, HEIGHT = -2.0, -1.125, 2.5 / CELLS, 2.25 / ROWS
KNOWN_AREA = 1.5066
SHADES = " .:+*#@"

app = Celery()
celery_pool.sign(app)

# Anyone who can reach the broker can do this much.
intruder = Celery(set_as_current=False)


def main() -> None:
    rows = [(LEFT, TOP + row * HEIGHT, WIDTH, HEIGHT, CELLS) for row in range(ROWS)]
    forged = intruder.send_task("fractal.row", rows[0], queue="fractal")
    pending = group([app.signature("fractal.row", row, queue="fractal") for row in rows]).delay()
    print(f"Sent {ROWS} signed tasks, and one forged task.")

    picture = pending.get(timeout=120)
    print(f"Got all {len(picture)} results:")
    for shares in picture:
        print("".join(SHADES[math.ceil(share * (len(SHADES) - 1))] for share in shares).rstrip())
    area = sum(map(sum, picture)) * WIDTH * HEIGHT
    print(f"They add up to an area of {area:.3f}; the known one is {KNOWN_AREA:.3f}.")
    print(f"The forged task has no result: it is {forged.state}.")
    if abs(area - KNOWN_AREA) > 0.01 or forged.state != "PENDING":
        sys.exit("That is wrong.")


if __name__ == "__main__":
    main()
