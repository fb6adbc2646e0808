import fc from 'fast-check';
import t from 'tap';
import { formatHttpDate, parseHttpDate } from '../../dist/http/date.js';
import { checkPreconditions, rangeApplies } from '../../dist/http/preconditions.js';
import { holds } from '../support/property.js';

const AT = 784111777;
const file = { etag: '"a"', modifiedAt: AT, changes: false };
const [before, same, after] = [-1, 0, 1].map((seconds) => formatHttpDate(AT + seconds));

t.test('dates', async (t) => {
  const year = new Date().getUTCFullYear();
  const twoDigits = (full) => String(full).slice(2);
  for (const [text, seconds] of [
    ['Sun, 06 Nov 1994 08:49:37 GMT', AT],
    [`Sunday, 06-Nov-${twoDigits(year)} 08:49:37 GMT`, Date.UTC(year, 10, 6, 8, 49, 37) / 1000],
    ['Sun Nov  6 08:49:37 1994', AT],
    [`Monday, 01-Jan-${twoDigits(year + 50)} 00:00:00 GMT`, Date.UTC(year + 50, 0) / 1000],
    [`Monday, 01-Jan-${twoDigits(year + 51)} 00:00:00 GMT`, Date.UTC(year - 49, 0) / 1000],
    ['Sat, 31 Dec 2016 23:59:60 GMT', Date.UTC(2017, 0) / 1000],
    ['Sun, 31 Nov 1994 08:49:37 GMT', undefined],
    ['Sun, 06 Nov 1994 08:49:37 CST', undefined],
    [`${same}, ${same}`, undefined],
    ['2030-01-01', undefined],
  ]) {
    t.equal(parseHttpDate(text), seconds, text);
  }
  await holds(
    t,
    fc.property(
      fc.nat(2 ** 32),
      (seconds) =>
        parseHttpDate(formatHttpDate(seconds)) === seconds &&
        formatHttpDate(seconds) === new Date(seconds * 1000).toUTCString(),
    ),
  );
});

t.test('preconditions, in the order of RFC 9110', async (t) => {
  for (const [headers, expected] of [
    [{}, 'proceed'],
    [{ 'if-match': '*' }, 'proceed'],
    [{ 'if-match': '"x,y", "a"' }, 'proceed'],
    [{ 'if-match': 'W/"a"' }, 'failed'],
    [{ 'if-match': 'a' }, 'failed'],
    [{ 'if-match': '"a"', 'if-unmodified-since': before }, 'proceed'],
    [{ 'if-match': '"x"', 'if-none-match': '"a"' }, 'failed'],
    [{ 'if-match': '"a"', 'if-none-match': '"a"' }, 'not-modified'],
    [{ 'if-unmodified-since': same }, 'proceed'],
    [{ 'if-unmodified-since': 'soon' }, 'proceed'],
    [{ 'if-unmodified-since': before, 'if-modified-since': after }, 'failed'],
    [{ 'if-none-match': '*' }, 'not-modified'],
    [{ 'if-none-match': '"x",W/"a"' }, 'not-modified'],
    [{ 'if-none-match': '"*"', 'if-modified-since': after }, 'proceed'],
    [{ 'if-modified-since': same }, 'not-modified'],
    [{ 'if-modified-since': before }, 'proceed'],
  ]) {
    t.equal(checkPreconditions(headers, file), expected, JSON.stringify(headers));
  }
});

t.test('If-Range needs a strong, exact match', async (t) => {
  for (const [value, applies] of [
    ['"a"', true],
    [same, true],
    ['W/"a"', false],
    [after, false],
    ['*', false],
  ]) {
    t.equal(rangeApplies(value, file), applies, value);
  }
  t.equal(rangeApplies(same, { ...file, changes: 'appender' }), false, 'the date of a file that changes');
  t.equal(checkPreconditions({ 'if-modified-since': same }, { ...file, isDateWeak: true }), 'proceed');
});
