// GET /api/folders?delimiter=/
import fc from 'fast-check';
import t from 'tap';
import { startApi } from '../../support/api.js';
import { holds } from '../../support/property.js';

const api = await startApi(t);

async function walk(client, path, limit) {
  const [folders, files] = [[], []];
  for (let after = ''; after !== undefined;) {
    const query = new URLSearchParams({ delimiter: '/', path, limit, after });
    const { json } = await client.get(`/api/folders?${query}`);
    if (json.folders.length + json.files.length > limit) throw new Error('the page is over its limit');
    folders.push(...json.folders);
    files.push(...json.files.map((file) => file.path ?? `(${file.name})`));
    after = json.next;
  }
  return { folders, files };
}

t.test('each child is listed once, in pages of any size', async (t) => {
  const last = '\u{10ffff}';
  const many = Array.from({ length: 30 }, (_, number) => `a/${number}`);
  const paths = [
    ...many,
    'a',
    'a.txt',
    'a0',
    'a/b/c',
    'a/b0',
    `a/${last.repeat(255)}/z`,
    '文/件',
    '\uffee/x',
    '😀/x',
  ];
  await Promise.all(paths.map((path) => api.upload(path, 'name', { path })));
  const names = ['a', 'a', 'z', 'n'.repeat(1024)];
  for (const [index, name] of names.entries()) await api.upload(`pathless ${index}`, name);
  await api.as('bob').upload('x', 'bob', { path: 'bob/x' });

  const expected = {
    '': {
      folders: ['a', '文', '\uffee', '😀'],
      files: ['a', '(a)', '(a)', 'a.txt', 'a0', `(${names[3]})`, '(z)'],
    },
    a: { folders: ['a/b', `a/${last.repeat(255)}`], files: [...many.toSorted(), 'a/b0'] },
    'a/b': { folders: [], files: ['a/b/c'] },
    none: { folders: [], files: [] },
  };
  for (const [path, children] of Object.entries(expected))
    for (const limit of [1, 2, 26, 100])
      t.strictSame(await walk(api, path, limit), children, `${path} by ${limit}`);
  t.equal(
    (await api.get('/api/folders')).json.files.length,
    paths.length,
    'without it, only paths are listed',
  );
});

t.test('a deleted file leaves the list', async (t) => {
  const carol = api.as('carol');
  const { id } = await carol.upload('x', 'x.txt');
  t.strictSame((await walk(carol, '', 9)).files, ['(x.txt)']);
  await carol.call('DELETE', `/api/files/${id}`);
  t.strictSame((await walk(carol, '', 9)).files, []);
});

t.test('a bad query is refused, and is never a fault', async (t) => {
  for (const query of ['delimiter=-', 'delimiter=/&path=a&after=b', `delimiter=/&after=${'a'.repeat(2000)}/`])
    t.equal((await api.get(`/api/folders?${query}`)).status, 400);
  const cursor = fc.array(fc.constantFrom('a', '/', '\0', '\x01', '😀', 'x'.repeat(540)), { maxLength: 4 });
  const isAnswered = fc.asyncProperty(cursor, async (parts) => {
    const { status } = await api.get(`/api/folders?delimiter=/&after=${encodeURIComponent(parts.join(''))}`);
    return status === 200 || status === 400;
  });
  await holds(t, isAnswered, 100);
});
