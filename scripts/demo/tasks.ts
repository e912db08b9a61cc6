import { Celery } from "celery-pool";

export const app = new Celery();

const SAMPLES = 48;
const STEPS = 2000;

function isInside(x: number, y: number): boolean {
  let [re, im] = [0, 0];
  for (let step = 0; step < STEPS; step++) {
    if (re * re + im * im > 4) return false;
    const next = re * re - im * im + x;
    im = 2 * re * im + y;
    re = next;
  }
  return true;
}

/** For each cell in one row of a picture, the share of it that lies in the Mandelbrot set. */
app.task("fractal.row", (left: number, top: number, width: number, height: number, cells: number): number[] =>
  Array.from({ length: cells }, (_, cell) => {
    let inside = 0;
    for (let sample = 0; sample < SAMPLES ** 2; sample++) {
      const [across, down] = [((sample % SAMPLES) + 0.5) / SAMPLES, (sample + 0.5) / SAMPLES ** 2];
      if (isInside(left + (cell + across) * width, top + down * height)) inside++;
    }
    return inside / SAMPLES ** 2;
  }),
);
