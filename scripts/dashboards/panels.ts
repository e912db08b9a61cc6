// The three kinds of panel that the dashboards use. Each must have a description and a unit.
import * as common from "@grafana/grafana-foundation-sdk/common";
import * as dashboard from "@grafana/grafana-foundation-sdk/dashboard";
import { DataqueryBuilder, PromQueryFormat } from "@grafana/grafana-foundation-sdk/prometheus";
import * as stat from "@grafana/grafana-foundation-sdk/stat";
import * as table from "@grafana/grafana-foundation-sdk/table";
import * as timeseries from "@grafana/grafana-foundation-sdk/timeseries";

export const DATASOURCE: common.DataSourceRef = { type: "prometheus", uid: "$datasource" };

export type Panel = stat.PanelBuilder | table.PanelBuilder | timeseries.PanelBuilder;
/** Grafana's unit ids. */
type Unit = "short" | "s" | "ops" | "percentunit";

interface Basics {
  title: string;
  description: string;
  unit: Unit;
  /** Out of 24 columns. */
  width?: number;
}

function describe<T extends Panel>(panel: T, { title, description, unit, width }: Required<Basics>, height: number): T {
  panel.title(title).description(description).unit(unit).datasource(DATASOURCE).span(width).height(height);
  return panel;
}

function query(expr: string, index: number): DataqueryBuilder {
  return new DataqueryBuilder()
    .expr(expr)
    .datasource(DATASOURCE)
    .refId(String.fromCharCode(65 + index));
}

interface FigureOptions extends Basics {
  expr: string;
  /** The value from which it shows red. */
  badFrom?: number;
  /** Shows this legend instead of the value. */
  text?: string;
}

/** One current value. */
export function figure({ expr, badFrom, text, width = 4, ...basics }: FigureOptions): Panel {
  const steps = [{ value: null, color: "text" }, ...(badFrom === undefined ? [] : [{ value: badFrom, color: "red" }])];
  const target = query(expr, 0).instant();
  return describe(new stat.PanelBuilder(), { ...basics, width }, 4)
    .withTarget(text ? target.legendFormat(text) : target)
    .reduceOptions(new common.ReduceDataOptionsBuilder().calcs(["lastNotNull"]))
    .textMode(text ? common.BigValueTextMode.Name : common.BigValueTextMode.Value)
    .graphMode(common.BigValueGraphMode.None)
    .noValue("-")
    .thresholds(new dashboard.ThresholdsConfigBuilder().mode(dashboard.ThresholdsMode.Absolute).steps(steps));
}

interface GraphOptions extends Basics {
  /** Queries by their legend. */
  series: Record<string, string>;
  style?: "lines" | "stacked" | "bars";
  /** Legends to draw as dashed lines: targets and limits. */
  limits?: string[];
  /** Legends to draw against a second axis. */
  rightAxis?: string[];
}

/** Values over time. */
export function graph(options: GraphOptions): Panel {
  const { series, style = "lines", limits = [], rightAxis = [], width = 12, ...basics } = options;
  const stacking = style === "lines" ? common.StackingMode.None : common.StackingMode.Normal;
  const legend = new common.VizLegendOptionsBuilder().showLegend(true).displayMode(common.LegendDisplayMode.List);
  const panel = describe(new timeseries.PanelBuilder(), { ...basics, width }, 8)
    .targets(Object.entries(series).map(([name, expr], index) => query(expr, index).range().legendFormat(name)))
    .min(0)
    .drawStyle(style === "bars" ? common.GraphDrawStyle.Bars : common.GraphDrawStyle.Line)
    .lineInterpolation(common.LineInterpolation.StepAfter)
    .fillOpacity({ lines: 0, stacked: 30, bars: 80 }[style])
    .stacking(new common.StackingConfigBuilder().mode(stacking))
    .legend(legend.placement(common.LegendPlacement.Bottom))
    .tooltip(
      new common.VizTooltipOptionsBuilder().mode(common.TooltipDisplayMode.Multi).sort(common.SortOrder.Descending),
    );
  for (const name of limits) {
    panel.overrideByName(name, [{ id: "custom.lineStyle", value: { fill: "dash", dash: [10, 10] } }]);
  }
  for (const name of rightAxis) panel.overrideByName(name, [{ id: "custom.axisPlacement", value: "right" }]);
  return panel;
}

interface ListOptions extends Basics {
  /** The labels that name a row. Every query must group by exactly these. */
  by: string[];
  /** Queries by their heading, each with its unit if that is not the panel's. */
  columns: Record<string, string | [expr: string, unit: Unit]>;
  /** Where the last label of `by` leads. */
  link?: { title: string; url: string };
}

/** A table with a row for each set of labels and a column for each query. */
export function list({ by, columns, link, width = 24, ...basics }: ListOptions): Panel {
  const panel = describe(new table.PanelBuilder(), { ...basics, width }, 9).filterable(true);
  const renameByName: Record<string, string> = {};
  Object.entries(columns).forEach(([heading, column], index) => {
    const [expr, unit] = typeof column === "string" ? [column] : column;
    const target = query(expr, index).instant().format(PromQueryFormat.Table);
    panel.withTarget(target);
    renameByName[`Value #${target.build().refId}`] = heading;
    if (unit) panel.overrideByName(heading, [{ id: "unit", value: unit }]);
  });
  if (link) panel.overrideByName(by.at(-1) ?? "", [{ id: "links", value: [link] }]);
  const indexByName = Object.fromEntries([...by, ...Object.keys(renameByName)].map((name, index) => [name, index]));
  return panel
    .withTransformation({ id: "merge", options: {} })
    .withTransformation({ id: "organize", options: { excludeByName: { Time: true }, indexByName, renameByName } });
}
