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

type DateFields = Record<'day' | 'month' | 'year' | 'hour' | 'minute' | 'second', string>;

/** Unix seconds, or undefined if `text` is not one HTTP date. `Date.parse` would accept far more. */
export function parseHttpDate(text: string, thisYear = new Date().getUTCFullYear()): number | undefined {
  for (const format of FORMATS) {
    const fields = format.exec(text)?.groups as DateFields | undefined;
    if (!fields) continue;
    const year = fields.year.length === 2 ? fullYear(Number(fields.year), thisYear) : Number(fields.year);
    const date = new Date(0);
    date.setUTCFullYear(year, MONTHS.indexOf(fields.month), Number(fields.day));
    if (date.getUTCDate() !== Number(fields.day)) return undefined;
    return date.setUTCHours(Number(fields.hour), Number(fields.minute), Number(fields.second)) / 1000;
  }
  return undefined;
}

/** The latest year with these last digits that is at most 50 years ahead. */
function fullYear(lastDigits: number, thisYear: number): number {
  const latest = thisYear + 50;
  return latest - ((latest - lastDigits) % 100);
}

/** Such as `Sun, 06 Nov 1994 `, by day since 1970. */
const days = new Map<number, string>();
const MAX_DAYS = 8192;
const twoDigits = (number: number): string => String(Math.floor(number)).padStart(2, '0');
const HOURS_AND_MINUTES = Array.from(
  { length: 1440 },
  (_, at) => `${twoDigits(at / 60)}:${twoDigits(at % 60)}`,
);
const SECONDS = Array.from({ length: 60 }, (_, second) => `:${twoDigits(second)} GMT`);

/** What `toUTCString` gives, at a fraction of its cost. */
export function formatHttpDate(seconds: number): string {
  const day = Math.floor(seconds / 86_400);
  let prefix = days.get(day);
  if (prefix === undefined) {
    if (days.size === MAX_DAYS) days.clear();
    days.set(day, (prefix = new Date(seconds * 1000).toUTCString().slice(0, -'00:00:00 GMT'.length)));
  }
  const time = seconds - day * 86_400;
  return prefix + HOURS_AND_MINUTES[Math.floor(time / 60)]! + SECONDS[time % 60]!;
}
