import type { Comparison } from "./comparison.ts";
import { escapeHtml, type Frame, numberAxis, plot, timeAxis } from "./plot.ts";
import type { Outcome } from "./replay.ts";
import { describeKeda, resultNotes, resultRows, whole } from "./summary.ts";

const STYLE = `
:root { color-scheme: light dark; --faint: light-dark(#59636e, #9da7b3); --rule: light-dark(#e3e6ea, #30363d) }
body { font: 15px/1.5 system-ui, sans-serif; max-width: 960px; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.5rem; margin: 0 } h2 { font-size: 1rem; margin: 1.5rem 0 .25rem }
p { color: var(--faint); margin: .25rem 0 } .note { font-size: 13px }
.table { overflow-x: auto; margin: 1rem 0 } table { border-collapse: collapse; width: 100%; white-space: nowrap }
th, td { text-align: right; padding: .3rem .6rem; border-bottom: 1px solid var(--rule); font-variant-numeric: tabular-nums }
th:first-child { text-align: left; padding-left: 0 }
.celery-pool { color: light-dark(#0b62d6, #58a6ff) } .keda-default { color: light-dark(#c2570c, #f0883e) }
.keda-tuned { color: light-dark(#0f8a6c, #3fc9a4) } .floor, .arrivals, .trial { color: var(--faint) }
svg { width: 100%; display: block } text { font-size: 12px; fill: var(--faint) } .grid { stroke: var(--rule) }
.line { fill: none; stroke: currentColor; stroke-width: 1.2; stroke-linejoin: round } .line.celery-pool { stroke-width: 1.8 }
.line.floor { stroke-dasharray: 4 4 } circle { fill: currentColor } .trial { opacity: .35 }
text.name { fill: currentColor; font-weight: 600; stroke: Canvas; stroke-width: 3; paint-order: stroke }`;

interface Series {
  name: string;
  values: number[];
}

/** One HTML page with no script, which fetches nothing. */
export function renderChart(title: string, setting: string[], comparison: Comparison): string {
  const { contenders, arrivals, stepSeconds } = comparison;
  // Ours is drawn last, on top.
  const each = (key: "pods" | "waiting"): Series[] =>
    contenders.map((contender) => ({ name: contender.name, values: contender[key] })).reverse();
  const steps = Math.max(...contenders.map(({ pods }) => pods.length));
  const overTime = (heading: string, height: number, series: Series[]): string => {
    const largest = series.flatMap(({ values }) => values).reduce((a, b) => Math.max(a, b), 0);
    return plot(heading, height, timeAxis(steps * stepSeconds), numberAxis(largest), ({ x, y }) =>
      series.map(({ name, values }) => {
        const points = values.map((value, step) => `${x(step * stepSeconds)},${y(value)}`).join(" ");
        return `<polyline class="line ${name}" points="${points}"><title>${name}</title></polyline>`;
      }),
    );
  };
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${escapeHtml(title)}</title>
<style>${STYLE}</style>
<h1>${escapeHtml(title)}</h1>
${setting.map((line) => `<p>${escapeHtml(line)}</p>`).join("\n")}
${table(resultRows(comparison))}
${resultNotes(comparison)
  .map((line) => `<p class="note">${escapeHtml(line)}</p>`)
  .join("\n")}
${overTime("New tasks a second", 130, [{ name: "arrivals", values: arrivals }])}
${overTime("Pods, starting and draining ones included", 240, each("pods"))}
<p class="note">${contenders.map(({ name }) => `<b class="${name}">&#9473; ${name}</b>`).join(" &emsp; ")}</p>
${overTime("Tasks waiting", 180, each("waiting"))}
${waitAgainstCost(comparison)}
<p class="note">Lower and further left is better. Each grey dot is a tuned KEDA setting; the dashed line is the floor.</p>
</html>
`;
}

function table([headings = [], ...rows]: string[][]): string {
  const body = rows.map(
    ([name, ...cells]) =>
      `<tr><th class="${name}">${name}</th>${cells.map((cell) => `<td>${cell}</td>`).join("")}</tr>`,
  );
  const head = headings.map((heading) => `<th>${heading}</th>`).join("");
  return `<div class="table"><table>\n<tr>${head}</tr>\n${body.join("\n")}\n</table></div>`;
}

function waitAgainstCost({ contenders, trials, floorPodSeconds }: Comparison): string {
  const cost = numberAxis(1.15 * Math.max(...contenders.map(({ outcome }) => outcome.podSeconds)));
  const wait = numberAxis(1.1 * Math.max(1, ...contenders.map(({ outcome }) => outcome.p95WaitSeconds)), " s");
  const dot = ({ x, y }: Frame, kind: string, radius: number, outcome: Outcome, name: string): string =>
    `<circle class="${kind}" cx="${x(outcome.podSeconds)}" cy="${y(outcome.p95WaitSeconds)}" r="${radius}"><title>${name}: ${outcome.p95WaitSeconds.toFixed(1)} s, ${whole(outcome.podSeconds)} pod-seconds</title></circle>`;
  return plot("p95 wait against pod-seconds", 300, cost, wait, (frame) => [
    `<path class="line floor" d="M${frame.x(floorPodSeconds)} ${frame.y(0)}V${frame.y(wait.max)}"/>`,
    ...trials
      .filter(({ outcome }) => outcome.podSeconds <= cost.max && outcome.p95WaitSeconds <= wait.max)
      .map(({ outcome, settings }) => dot(frame, "trial", 3, outcome, describeKeda(settings))),
    ...contenders.toReversed().flatMap(({ name, outcome }) => {
      const side = name === "celery-pool" ? 'dx="-9" text-anchor="end"' : 'dx="9"';
      const at = `x="${frame.x(outcome.podSeconds)}" y="${frame.y(outcome.p95WaitSeconds)}"`;
      return [dot(frame, name, 6, outcome, name), `<text class="name ${name}" ${at} dy="-6" ${side}>${name}</text>`];
    }),
  ]);
}
