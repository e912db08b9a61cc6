// test/cluster/monitoring.test.ts runs their queries.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { DASHBOARDS_FOLDER, dashboardFiles } from "../../scripts/dashboards/generate.ts";

const shipped = Object.fromEntries(
  readdirSync(DASHBOARDS_FOLDER).map((name) => [name, readFileSync(join(DASHBOARDS_FOLDER, name), "utf8")]),
);

test("the chart's dashboards are what `npm run generate:dashboards` writes", () => {
  expect(shipped).toEqual(dashboardFiles());
});

describe.each(Object.entries(shipped))("%s", (_name, text) => {
  const { templating, panels: all } = JSON.parse(text);
  const panels = all.filter(({ type }) => type !== "row");

  test("has pickers for the data source, the namespace and the pool", () => {
    expect(templating.list.map(({ name }) => name)).toEqual(["datasource", "namespace", "pool"]);
  });

  test("gives every panel a description, a unit and the picked data source", () => {
    expect(panels).not.toEqual([]);
    for (const panel of panels) {
      expect(panel, panel.title).toMatchObject({
        description: expect.stringMatching(/\w/),
        fieldConfig: { defaults: { unit: expect.any(String) } },
        datasource: { uid: "$datasource" },
      });
    }
  });

  test("lays its panels on the grid without overlap", () => {
    const cells = all.flatMap(({ gridPos: { x, y, w, h } }) => {
      expect(x + w).toBeLessThanOrEqual(24);
      return Array.from({ length: w * h }, (_, n) => `${x + (n % w)},${y + Math.floor(n / w)}`);
    });
    expect(new Set(cells).size).toBe(cells.length);
  });
});
