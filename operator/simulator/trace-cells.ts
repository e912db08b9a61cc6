/** What a column of times holds. Dates and clock times are in seconds already. */
export interface Times {
  values: (number | undefined)[];
  plainNumbers: boolean;
}

const ISO = /^(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})(?:[T ,]+(.+))?$/;
const LOCAL = /^(\d{1,2})([-/.])(\d{1,2})[-/.](\d{4}|\d{2})(?:[ ,]+(.+))?$/;
const CLOCK =
  /^(\d{1,3}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?\s*(?:Z|UTC|GMT)?(?:([+-])(\d\d):?(\d\d)?)?(?: UTC)?$/i;
const MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
const DAY = 86_400;

/** Reads `1234.5`, `1,234.5`, `1 234,5` and `1.234,5`. `decimalComma` settles a lone separator before three digits. */
export function readNumber(cell: string, decimalComma: boolean): number | undefined {
  let text = cell.replaceAll(/[\s']/g, "");
  if ((decimalComma || text.includes(",")) && /^[1-9]\d{0,2}(\.\d{3})+(,\d+)?$/.test(text))
    text = text.replaceAll(".", "");
  else if ((!decimalComma || text.includes(".")) && /^[1-9]\d{0,2}(,\d{3})+(\.\d+)?$/.test(text))
    text = text.replaceAll(",", "");
  text = text.replace(",", ".");
  return /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,2})?$/i.test(text) ? Number(text) : undefined;
}

/** Whether a column is written with decimal commas. `otherwise` is the answer when no cell gives it away. */
export function usesDecimalComma(cells: string[], otherwise: boolean): boolean {
  if (cells.some((cell) => /,(\d{1,2}|\d{4,})$|^0,/.test(cell))) return true;
  if (cells.some((cell) => /\.(\d{1,2}|\d{4,})$|^0\.|\d{4}\./.test(cell))) return false;
  return otherwise;
}

export function isTime(cell: string): boolean {
  return readNumber(cell, false) !== undefined || [ISO, LOCAL, CLOCK].some((form) => form.test(inFigures(cell)));
}

export function readTimes(cells: string[], decimalComma: boolean): Times {
  const first = cells[0] ?? "";
  if (readNumber(first, decimalComma) !== undefined) {
    return { values: cells.map((cell) => readNumber(cell, decimalComma)), plainNumbers: true };
  }
  if (CLOCK.test(first)) return { values: acrossMidnight(cells.map(readClock)), plainNumbers: false };
  // 02/03 may be either way round. The right reading is the one that makes every date valid and the trace shortest.
  const readings = [true, false].map((dayFirst) => cells.map((cell) => readDate(inFigures(cell), dayFirst)));
  const [values = []] = readings.sort((a, b) => invalid(a) - invalid(b) || spread(a) - spread(b));
  return { values, plainNumbers: false };
}

/** Turns `1 Mar 2026`, `01-Mar-26` and `March 1, 2026` into `2026-3-1`. */
function inFigures(cell: string): string {
  return cell.replace(
    /^(?:(\d\d?)[- ])?([a-z]{3})[a-z.]*[- ](?:(\d\d?),? )?(\d{4}|\d\d)\b(?!:)/i,
    (text, before, name, after, year) => {
      const month = MONTHS.indexOf(name.toLowerCase()) + 1;
      return month === 0 ? text : `${year.padStart(4, "20")}-${month}-${before ?? after}`;
    },
  );
}

function invalid(values: (number | undefined)[]): number {
  return values.filter((value) => value === undefined).length;
}

function spread(values: (number | undefined)[]): number {
  return Math.abs((values.at(-1) ?? 0) - (values[0] ?? 0));
}

function readDate(cell: string, dayFirst: boolean): number | undefined {
  const [, isoYear, isoMonth, isoDay, isoClock] = ISO.exec(cell) ?? [];
  if (isoYear !== undefined) return instant(Number(isoYear), Number(isoMonth), Number(isoDay), isoClock);
  const [, first, , second, year, clock] = LOCAL.exec(cell) ?? [];
  if (year === undefined) return undefined;
  const [day, month] = dayFirst ? [first, second] : [second, first];
  return instant(Number(year) + (year.length === 2 ? 2000 : 0), Number(month), Number(day), clock);
}

// Without a zone a time is taken as UTC, since only the gaps matter.
function instant(year: number, month: number, day: number, clock: string | undefined): number | undefined {
  const date = new Date(Date.UTC(year, month - 1, day));
  const seconds = clock === undefined ? 0 : readClock(clock);
  return date.getUTCMonth() !== month - 1 || seconds === undefined ? undefined : date.getTime() / 1000 + seconds;
}

function readClock(cell: string): number | undefined {
  const [, hours, minutes, seconds = "0", half, sign, zoneHours = 0, zoneMinutes = 0] = CLOCK.exec(cell) ?? [];
  if (hours === undefined) return undefined;
  const hour = half === undefined ? Number(hours) : (Number(hours) % 12) + (half.toLowerCase() === "pm" ? 12 : 0);
  const zone = (sign === "-" ? -1 : 1) * (Number(zoneHours) * 3600 + Number(zoneMinutes) * 60);
  return hour * 3600 + Number(minutes) * 60 + Number(seconds.replace(",", ".")) - zone;
}

function acrossMidnight(clocks: (number | undefined)[]): (number | undefined)[] {
  let days = 0;
  return clocks.map((clock, row) => {
    if (clock === undefined) return undefined;
    if (clock < (clocks[row - 1] ?? 0) - DAY / 2) days++;
    return clock + days * DAY;
  });
}
