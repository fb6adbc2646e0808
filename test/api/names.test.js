import fc from 'fast-check';
import t from 'tap';
import { metadataFor, nameIn } from '../../dist/api/files/metadata.js';
import { metadataFault } from '../../dist/fastdfs/metadata.js';
import { formOf, startApi } from '../support/api.js';
import { onEveryBackend } from '../support/backends.js';
import { holds } from '../support/property.js';
import { TOKENS_ON } from '../support/site.js';

function savedName({ headers }) {
  const [, encoded, plain] = /filename\*=UTF-8''(\S+)$|filename="?([^";]+)"?$/.exec(
    headers['content-disposition'],
  );
  return plain ?? decodeURIComponent(encoded);
}

onEveryBackend(t, 'a long name is kept', async (t, api) => {
  for (const name of ['a'.repeat(256), 'a'.repeat(257), `${'报'.repeat(340)}.pdf`, `a${'😀'.repeat(255)}`]) {
    const { id } = await api.upload('a', name);
    await api.call('PUT', `/api/metadata/${id}`, { json: { colour: 'red' } });
    const info = (await api.get(`/api/files/${id}`)).json;
    t.same([info.name, info.metadata], [name, { colour: 'red' }]);
  }
});

t.test('any name fits in the metadata of FastDFS', (t) => {
  const names = fc.string({ unit: fc.constantFrom(...'a é报😀'), minLength: 1, maxLength: 256, size: 'max' });
  const survives = (name) => {
    const metadata = metadataFor('alice', name);
    return nameIn(metadata) === name && !metadataFault(metadata);
  };
  return holds(t, fc.property(names, survives));
});

for (const [kind, settings] of Object.entries({ plain: {}, signed: TOKENS_ON })) {
  t.test(`a ${kind} downloadUrl saves under the file's name`, async (t) => {
    const api = await startApi(t, settings);
    for (const name of ['a.txt', '报告 #1 & 2+3?.pdf', '100%.txt', 'a%20b.txt', `${'报'.repeat(90)}.pdf`]) {
      const file = await api.upload('a', name, { path: 'a' });
      const info = (await api.get(`/api/files/${file.id}`)).json;
      const [listed] = (await api.get('/api/folders')).json.files;
      for (const { downloadUrl } of [file, info, listed])
        t.equal(savedName(await api.get(downloadUrl)), name);
    }
    const longest = await api.upload('a', `${'报'.repeat(340)}.pdf`);
    t.equal(
      savedName(await api.get(longest.downloadUrl)),
      `${'报'.repeat(265)}.pdf`,
      'the stem is cut to fit',
    );
  });
}

t.test('the relativePath of a client that the last release took is not refused', async (t) => {
  const api = await startApi(t);
  const send = (route, relativePath, ...names) =>
    api.post(route, formOf(['relativePath', relativePath], ...names.map((name) => ['file', 'x', name])));
  for (const [relativePath, names, paths] of [
    ...['/docs/a', './docs/a', 'docs\\a', 'docs/'].map((given) => [given, ['a'], ['docs/a']]),
    ...['./a', '/', 'undefined'].map((given) => [given, ['a'], [undefined]]),
    ['docs/', ['a', 'b'], ['docs/a', 'docs/b']],
    ['null', ['a', 'b'], [undefined, undefined]],
  ]) {
    const { files } = (await send('/api/files', relativePath, ...names)).json;
    t.strictSame(
      files?.map(({ path }) => path),
      paths,
      relativePath,
    );
  }
  t.equal((await send('/api/files', '../a', 'a')).status, 400);
  t.equal((await send('/api/appenders', 'docs/a', 'a')).status, 201);
});
