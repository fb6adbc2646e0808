import fc from 'fast-check';
import t from 'tap';
import { parseStorageIds } from '../../dist/fastdfs/storage-ids.js';

t.test('reads each form of line', async (t) => {
  const plain = { id: 7, group: 'g', hosts: ['a'], readable: true };
  for (const [line, differences] of [
    ['7 g a', {}],
    ['  7\tg   A  # the first node', {}],
    ['16777215 g a', { id: 16777215 }],
    ['7 g a,b:23001', { hosts: ['a', 'b'], port: 23001 }],
    ['7 g [2001:DB8:0::1]:23001', { hosts: ['2001:db8::1'], port: 23001 }],
    ['7 g a:100002', {}],
    ['7 g a RW=ReadOnly', {}],
    ['7 g a rw=write', { readable: false }],
    ['7 g a rw=none', { readable: false }],
  ]) {
    t.strictSame(parseStorageIds(line), { ids: [{ ...plain, ...differences }], problems: [] }, line);
  }
});

t.test('a bad line is reported by number and costs only itself', async (t) => {
  for (const [line, message] of [
    ['2 g', /expected "id group/],
    ['2 g a rw=none more', /expected "id group/],
    ['0 g a', /from 1 to 16777215/],
    ['02 g a', /no leading zero/],
    ['16777216 g a', /from 1 to 16777215/],
    ['2 g 192.0.2.256', /address of 2/],
    ['2 g a rw=maybe', /option of 2/],
    ['1 g b', /already on line 2/],
  ]) {
    const { ids, problems } = parseStorageIds(`# ids\r\n1 g a\r${line}\n\n3 g c\n`);
    t.strictSame(
      ids.map(({ id }) => id),
      [1, 3],
      line,
    );
    t.matchOnly(problems, [{ line: 3, message }], line);
  }
});

t.test('every line that is not blank gives an id or a problem', async (t) => {
  const word = fc.constantFrom('1', '22', 'g', 'a:1', '[::1]', '[', ',', ':', 'rw=none', 'constructor', '\0');
  const line = fc.array(word, { minLength: 1, maxLength: 5 }).map((words) => words.join(' '));
  const property = fc.property(fc.array(line), (lines) => {
    const { ids, problems } = parseStorageIds(lines.join('\n'));
    return ids.length + problems.length === lines.length;
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1 }));
});
