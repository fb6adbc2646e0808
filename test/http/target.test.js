import fc from 'fast-check';
import t from 'tap';
import { parameter, parseTarget } from '../../dist/http/target.js';
import { holds } from '../support/property.js';

t.test('targets', async (t) => {
  for (const [target, path, query] of [
    ['/a/b?x=//%zz', 'a/b', 'x=//%zz'],
    ['//a///b%2Ec', 'a/b.c', ''],
    ['/%252e', '%2e', ''],
    ['HTTP://host:80/a?b', 'a', 'b'],
    ['http://host?b', '', 'b'],
  ]) {
    t.strictSame(parseTarget(target), { path, query }, target);
  }
  t.throws(() => parseTarget('/a%2'), { reason: 'bad_request' });
});

t.test('parameters', async (t) => {
  for (const [query, value] of [
    ['nn=1&n=2&n=3', '2'],
    ['x=n&n', ''],
    ['an=1', undefined],
    ['n=a+b%2Bc', 'a b+c'],
    ['n=100%', '100%'],
    ['n=%E5%B9%B4', '年'],
    ['n=%C4%EA%B1%A8', '年报'],
  ]) {
    t.equal(parameter(query, 'n'), value, query);
  }
});

t.test('a parameter reads as URLSearchParams wrote it', (t) => {
  const pairs = fc.array(fc.tuple(fc.constantFrom('n', 'nn', 'an', ''), fc.string({ unit: 'grapheme' })));
  return holds(
    t,
    fc.property(pairs, (list) => {
      const search = new URLSearchParams(list);
      return (parameter(String(search), 'n') ?? null) === search.get('n');
    }),
  );
});
