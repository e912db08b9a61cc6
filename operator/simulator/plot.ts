/** One direction of a plot, from zero. */
export interface Axis {
  max: number;
  ticks: number[];
  label(value: number): string;
}

export interface Frame {
  x(value: number): string;
  y(value: number): string;
}

const WIDTH = 960;
const MARGIN = { left: 56, right: 24, top: 10, bottom: 24 };
const TIME_STEPS = [10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14_400, 21_600, 43_200, 86_400];

export function escapeHtml(text: string): string {
  return text.replaceAll(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

export function numberAxis(largest: number, unit = ""): Axis {
  const rough = Math.max(largest, 0.01) / 5;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  const max = Math.max(1, Math.ceil(largest / step)) * step;
  const format = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 3 });
  return { max, ticks: ticksTo(max, step), label: (value) => `${format.format(value)}${unit}` };
}

export function timeAxis(seconds: number): Axis {
  const step = TIME_STEPS.find((candidate) => seconds / candidate <= 10) ?? Math.ceil(seconds / 864_000) * 86_400;
  const [size, unit] =
    step >= 86_400 ? [86_400, "d"] : step >= 3600 ? [3600, "h"] : step >= 60 ? [60, "min"] : [1, "s"];
  return { max: seconds, ticks: ticksTo(seconds, step), label: (value) => `${value / size} ${unit}` };
}

function ticksTo(max: number, step: number): number[] {
  return Array.from({ length: Math.floor(max / step + 1e-9) + 1 }, (_, index) => index * step);
}

/** An SVG with a grid and labelled axes around whatever `draw` returns. */
export function plot(title: string, height: number, across: Axis, up: Axis, draw: (frame: Frame) => string[]): string {
  const { left, right, top, bottom } = MARGIN;
  const x = (value: number): string => (left + (value / across.max) * (WIDTH - left - right)).toFixed(1);
  const y = (value: number): string => (height - bottom - (value / up.max) * (height - top - bottom)).toFixed(1);
  return [
    `<h2>${escapeHtml(title)}</h2>`,
    `<svg viewBox="0 0 ${WIDTH} ${height}" role="img" aria-label="${escapeHtml(title)}">`,
    ...up.ticks.map(
      (tick) =>
        `<path class="grid" d="M${left} ${y(tick)}H${WIDTH - right}"/><text x="${left - 8}" y="${y(tick)}" dy="4" text-anchor="end">${up.label(tick)}</text>`,
    ),
    ...across.ticks.map(
      (tick) => `<text x="${x(tick)}" y="${height - 6}" text-anchor="middle">${across.label(tick)}</text>`,
    ),
    ...draw({ x, y }),
    "</svg>",
  ].join("\n");
}
