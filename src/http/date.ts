const MONTHS = ['Jan', 'Feb', 'Mar', 'Apr', 'May', 'Jun', 'Jul', 'Aug', 'Sep', 'Oct', 'Nov', 'Dec'];

const DAY_NAME = '(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)';
const MONTH = `(?<month>${MONTHS.join('|')})`;
const TIME = '(?<hour>[01]\\d|2[0-3]):(?<minute>[0-5]\\d):(?<second>[0-5]\\d|60)';

// RFC 9110 §5.6.7: IMF-fixdate, then the obsolete RFC 850 and asctime forms.
const FORMATS = [
  `${DAY_NAME}, (?<day>\\d\\d) ${MONTH} (?<year>\\d{4}) ${TIME} GMT`,
  `(?:Mon|Tues|Wednes|Thurs|Fri|Satur|Sun)day, (?<day>\\d\\d)-${MONTH}-(?<year>\\d\\d) ${TIME} GMT`,
  `${DAY_NAME} ${MONTH} (?<day>[ \\d]\\d) ${TIME} (?<year>\\d{4})`,
].map((format) => new RegExp(`^${format}$`));

const USUAL_FORM = new RegExp(
  `^${DAY_NAME}, (?:0[1-9]|1\\d|2[0-8]) (?:${MONTHS.join('|')}) 2\\d{3} (?:[01]\\d|2[0-3]):[0-5]\\d:[0-5]\\d GMT$`,
);

type DateFields = Record<'day' | 'month' | 'year' | 'hour' | 'minute' | 'second', string>;

/** Unix seconds, or undefined if `text` is not one HTTP date. `Date.parse` would accept far more. */
export function parseHttpDate(text: string): number | undefined {
  // Peers always send the usual form. A day up to the 28th exists in every month, so it needs no further check.
  if (USUAL_FORM.test(text)) return Date.parse(text) / 1000;
  for (const format of FORMATS) {
    const fields = format.exec(text)?.groups as DateFields | undefined;
    if (!fields) continue;
    const year = fields.year.length === 2 ? fullYear(Number(fields.year)) : Number(fields.year);
    const date = new Date(0);
    date.setUTCFullYear(year, MONTHS.indexOf(fields.month), Number(fields.day));
    if (date.getUTCDate() !== Number(fields.day)) return undefined;
    return date.setUTCHours(Number(fields.hour), Number(fields.minute), Number(fields.second)) / 1000;
  }
  return undefined;
}

/** The latest year with these last digits that is at most 50 years ahead. */
function fullYear(lastDigits: number): number {
  const latest = new Date().getUTCFullYear() + 50;
  return latest - ((latest - lastDigits) % 100);
}

export function formatHttpDate(seconds: number): string {
  return new Date(seconds * 1000).toUTCString();
}

/** Each day's midnight as an HTTP date, by the day's number. */
const midnights = new Map<number, Buffer>();
const MAX_DAYS = 8192;

/** Writes the same text as `formatHttpDate`, at a fraction of its cost. Returns the offset after it. */
export function writeHttpDate(seconds: number, into: Buffer, start: number): number {
  const day = Math.floor(seconds / 86_400);
  let midnight = midnights.get(day);
  if (!midnight) {
    if (midnights.size === MAX_DAYS) midnights.clear();
    const text = formatHttpDate(day * 86_400);
    midnights.set(day, (midnight = Buffer.alloc(text.length, text)));
  }
  into.set(midnight, start);
  const end = start + midnight.length;
  // The copied date says 00:00:00, so the digits of the seconds, minutes and hours are added to those zeros.
  let rest = (seconds - day * 86_400) | 0;
  for (let at = end - '00 GMT'.length; rest > 0; at -= 3, rest = (rest / 60) | 0) {
    into[at]! += ((rest % 60) / 10) | 0;
    into[at + 1]! += rest % 10;
  }
  return end;
}
