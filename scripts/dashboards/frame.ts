import * as dashboard from "@grafana/grafana-foundation-sdk/dashboard";
import { DATASOURCE, type Panel } from "./panels.ts";

const TAG = "celery-pool";

interface Frame {
  uid: string;
  title: string;
  description: string;
  /** Whether the pickers take several namespaces and pools. */
  manyPools: boolean;
  /** Panels by the heading of their row. */
  rows: Record<string, Panel[]>;
}

/** What the dashboards share: pickers, links to each other, and the time range. */
export function buildDashboard({ uid, title, description, manyPools, rows }: Frame): dashboard.Dashboard {
  const links = new dashboard.DashboardLinkBuilder("celery-pool").type(dashboard.DashboardLinkType.Dashboards);
  const builder = new dashboard.DashboardBuilder(`Celery pools / ${title}`)
    .uid(uid)
    .description(description)
    .tags([TAG])
    .time({ from: "now-1h", to: "now" })
    .refresh("30s")
    .tooltip(dashboard.DashboardCursorSync.Crosshair)
    .link(links.tags([TAG]).keepTime(true))
    .withVariable(new dashboard.DatasourceVariableBuilder("datasource").label("Data source").type("prometheus"))
    // The operator's series exist while a pool sleeps; a worker's do not.
    .withVariable(picker("namespace", "Namespace", "celery_pool_max_replicas", manyPools))
    .withVariable(picker("pool", "Pool", 'celery_pool_max_replicas{namespace=~"$namespace"}', manyPools));
  // The builder would hide the links in a menu.
  delete links.build().placement;
  let id = 0;
  for (const [heading, panels] of Object.entries(rows)) {
    builder.withRow(new dashboard.RowBuilder(heading).id(++id));
    for (const panel of panels) builder.withPanel(panel.id(++id));
  }
  return builder.build();
}

function picker(name: string, label: string, series: string, many: boolean): dashboard.QueryVariableBuilder {
  const variable = new dashboard.QueryVariableBuilder(name)
    .label(label)
    .datasource(DATASOURCE)
    .query(`label_values(${series}, ${name})`)
    .refresh(dashboard.VariableRefresh.OnTimeRangeChanged)
    .sort(dashboard.VariableSort.AlphabeticalAsc);
  if (!many) return variable;
  return variable.multi(true).includeAll(true).allValue(".+").current({ text: "All", value: "$__all" });
}
