import { type Figure, median, rounded } from "./figures.ts";

/** The median of a figure. Where several names fit, as Celery's pools do, the best. NaN if it was not measured. */
type Find = (group: string, name: string | RegExp, unit?: string) => number;

type Target = [what: string, sense: "at least" | "at most", bound: number, value: (find: Find) => number];

const CELERY = /^Celery/;
const [UNSIGNED, SIGNED] = ["celery-pool, unsigned", "celery-pool, signed"];

function ratio(group: string, ours: string, theirs: string | RegExp, unit?: string): (find: Find) => number {
  return (find) => find(group, ours, unit) / find(group, theirs, unit);
}

const peak = (find: Find, quarter: number): number => find("memory", "celery-pool", `peak MB in quarter ${quarter}`);

const TARGETS: Target[] = [
  ["Redis, signed, over Celery", "at least", 15, ratio("redis", SIGNED, CELERY)],
  ["Redis, signed, over the verifying bare loop", "at least", 0.7, ratio("redis", SIGNED, "bare loop, verifying")],
  ["Redis, unsigned, over BullMQ", "at least", 1.5, ratio("redis", UNSIGNED, "BullMQ")],
  ["Redis, signed in batches, over BullMQ", "at least", 1.3, ratio("redis", `${SIGNED} in batches`, "BullMQ")],
  ["RabbitMQ, signed, over Celery", "at least", 2.5, ratio("rabbitmq", SIGNED, CELERY)],
  ["RabbitMQ, unsigned, over the bare loop", "at least", 0.8, ratio("rabbitmq", UNSIGNED, "bare loop")],
  ["Publishing signed, over Celery unsigned", "at least", 8, ratio("publish", SIGNED, CELERY)],
  ["Send to start, p50, over Celery", "at most", 0.5, ratio("latency", SIGNED, CELERY, "p50 ms")],
  ["Start to first task, over Celery", "at most", 2 / 3, ratio("start", SIGNED, CELERY, "ms")],
  ["Waiting tasks, over the ideal", "at least", 0.85, (find) => find("waiting", "celery-pool") / 10_000],
  ["A chord of 50,000, over one of 5,000", "at most", 12, ratio("chord", "50,000 members", "5,000 members", "ms")],
  ["Idle, MB", "at most", 120, (find) => find("idle", "celery-pool", "MB")],
  ["Idle, % of a core", "at most", 1, (find) => find("idle", "celery-pool", "% of a core")],
  ["Idle, Redis commands a second", "at most", 25, (find) => find("idle", "celery-pool", "commands/s")],
  ["Under load, MB", "at most", 250, (find) => Math.max(...[1, 2, 3, 4].map((quarter) => peak(find, quarter)))],
  ["Under load, last quarter's peak over the second's", "at most", 1.1, (find) => peak(find, 4) / peak(find, 2)],
];

export function targetsTable(figures: Figure[]): string {
  const find: Find = (group, name, unit = "tasks/s") => {
    const fits = (figure: Figure): boolean => (name instanceof RegExp ? name.test(figure.name) : name === figure.name);
    const medians = figures.filter((one) => one.group === group && one.unit === unit && fits(one)).map(median);
    return medians.length === 0 ? Number.NaN : (unit === "tasks/s" ? Math.max : Math.min)(...medians);
  };
  const rows = TARGETS.flatMap(([what, sense, bound, measure]) => {
    const value = measure(find);
    const met = sense === "at least" ? value >= bound : value <= bound;
    return Number.isNaN(value)
      ? []
      : `| ${what} | ${rounded(value)} | ${sense} ${rounded(bound)} | ${met ? "yes" : "no"} |`;
  });
  return ["| Measure | Result | Target | Met |", "| --- | --- | --- | --- |", ...rows].join("\n");
}
