import { type Figure, GROUP_TITLES, median, rounded } from "./figures.ts";

const [WIDTH, LEFT, BAR, ROW] = [760, 230, 440, 24];

/** Throughput on each broker as an SVG: a bar for the median, and a line for the range. */
export function throughputChart(figures: Figure[]): string {
  const marks: string[] = [];
  let y = 8;
  for (const group of ["redis", "rabbitmq"]) {
    const bars = figures.filter((figure) => figure.group === group).sort((a, b) => median(b) - median(a));
    if (bars.length === 0) continue;
    const x = (rate: number): number => Math.round(LEFT + (BAR * rate) / Math.max(...bars.flatMap(({ runs }) => runs)));
    marks.push(`<text x="12" y="${y + 20}" font-weight="bold">${GROUP_TITLES[group]}: no-op tasks a second</text>`);
    y += 32;
    for (const bar of bars) {
      const colour = bar.name.startsWith("celery-pool")
        ? "#2e7d32"
        : bar.name.startsWith("bare")
          ? "#d0d7de"
          : "#8c959f";
      const [least, most] = [x(Math.min(...bar.runs)), x(Math.max(...bar.runs))];
      marks.push(
        `<text x="${LEFT - 8}" y="${y + 14}" text-anchor="end">${bar.name}</text>`,
        `<rect x="${LEFT}" y="${y}" width="${x(median(bar)) - LEFT}" height="18" fill="${colour}"/>`,
        `<path d="M${least} ${y + 9}H${most}" stroke="#1f2328"/>`,
        `<text x="${most + 8}" y="${y + 14}">${rounded(median(bar))}</text>`,
      );
      y += ROW;
    }
    y += 8;
  }
  const style = 'font-family="sans-serif" font-size="13" fill="#1f2328"';
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${y}" role="img" ${style}>
<title>Tasks a second for one worker process</title>
<rect width="100%" height="100%" fill="#fff"/>
${marks.join("\n")}
</svg>
`;
}
