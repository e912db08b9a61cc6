const ISO = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(?::(\d\d)(?:[.,](\d{1,12}))?)?)? ?(?:Z|([-+]\d\d)(?::?(\d\d))?)?$/i;

/** Epoch milliseconds, with any microseconds as a fraction. Text without an offset is in UTC, as in Celery. */
export function parseInstant(text: string): number | undefined {
  const match = ISO.exec(text);
  if (!match) return undefined;
  const [, day, minute = "00:00", second = "00", fraction = "0", hours = "+00", minutes = "00"] = match;
  const ms = Date.parse(`${day}T${minute}:${second}${hours}:${minutes}`) + Number(`0.${fraction}`) * 1000;
  return Number.isNaN(ms) ? undefined : ms;
}

/** Six digits and a numeric offset: the one spelling that every Celery version reads right. */
export function formatInstant(ms: number): string {
  return `${new Date(ms).toISOString().slice(0, -1)}000+00:00`;
}
