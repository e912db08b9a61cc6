/** PromQL for the pools that the pickers select. `name` is a metric without its prefix. */
export class Queries {
  readonly #selector: string;

  constructor({ manyPools }: { manyPools: boolean }) {
    const matches = manyPools ? "=~" : "=";
    this.#selector = `namespace${matches}"$namespace", pool${matches}"$pool"`;
  }

  series(name: string, matchers?: string): string {
    return `celery_pool_${name}{${this.#selector}${matchers ? `, ${matchers}` : ""}}`;
  }

  /** An operator's gauge. While leadership changes hands two pods report it, so it must not be summed over them. */
  gauge(name: string, matchers?: string, by = "namespace, pool"): string {
    return `max by (${by}) (${this.series(name, matchers)})`;
  }

  rate(name: string, by: string, matchers?: string, range = "$__rate_interval"): string {
    return `sum${by && ` by (${by})`} (rate(${this.series(name, matchers)}[${range}]))`;
  }

  /** `increase` misses what a series was born with, and pods that scale from zero bear many, so those count whole. */
  count(name: string, by: string, matchers?: string, range = "$__rate_interval"): string {
    const series = this.series(name, matchers);
    const newborn = `last_over_time(${series}[${range}]) unless ${series} offset ${range}`;
    return `round(sum by (${by}) ((${newborn}) or increase(${series}[${range}])))`;
  }

  quantile(quantile: number, histogram: string, by = "", range = "$__rate_interval"): string {
    return `histogram_quantile(${quantile}, ${this.rate(`${histogram}_bucket`, by ? `le, ${by}` : "le", undefined, range)})`;
  }

  /** Failures as a share of the tasks that ended. */
  failureShare(by: string, range?: string): string {
    const ended = this.rate("tasks_total", by, 'state=~"success|failure"', range);
    return `${this.rate("tasks_total", by, 'state="failure"', range)} / (${ended} > 0)`;
  }
}
