import { quantile } from "../quantile.ts";

export interface Figure {
  group: string;
  name: string;
  unit: string;
  runs: number[];
}

export const GROUP_TITLES: Record<string, string> = {
  redis: "Redis, results stored",
  rabbitmq: "RabbitMQ, no results",
  waiting: "Tasks that wait 200 ms",
  publish: "Publishing",
  latency: "Send to start",
  start: "Process start to first task",
  chord: "A chord",
  idle: "Idle",
  memory: "A million tasks",
};

export function median({ runs }: Figure): number {
  return quantile(runs, 0.5);
}

/** Three digits, which is more than the noise allows. */
export function rounded(value: number): string {
  return Number(value.toPrecision(3)).toLocaleString("en", { maximumFractionDigits: 3 });
}

export function figuresTable(figures: Figure[]): string {
  const rows = figures.map((figure) => {
    const { group, name, unit, runs } = figure;
    const spread = runs.length > 1 ? `${rounded(Math.min(...runs))} to ${rounded(Math.max(...runs))}` : "one run";
    return `| ${GROUP_TITLES[group]} | ${name} | ${rounded(median(figure))} ${unit} | ${spread} |`;
  });
  return ["| Job | Who | Median | Range |", "| --- | --- | --- | --- |", ...rows].join("\n");
}
