import t from 'tap';
import { createSite, ONE_GROUP } from './site.js';

const CONTENT = `${ONE_GROUP}http.mime_types_filename = mime.types`;

t.test("Apache's format and nginx's", async (t) => {
  const site = createSite(t);
  const expected = { txt: 'text/plain;charset=gbk', jpeg: 'image/jpeg', jpg: 'image/jpeg' };
  for (const text of [
    '# type\textensions\r\ntext/plain;charset=gbk\ttxt\r\nimage/jpeg JPEG .jpg # photos\r\nvideo/unused\r\n',
    'text/old txt\ntext/plain;charset=gbk txt;\nimage/jpeg jpeg jpg;',
    '# nginx\n\ntypes {\n  "text/plain;charset=gbk" txt;\n  image/jpeg\n    jpeg jpg; # photos\n}\n',
    "types{'text/plain;charset=gbk' txt;image/jpeg jpeg jpg;}",
  ]) {
    site.write('mime.types', text);
    t.strictSame(Object.fromEntries(site.expect(CONTENT, {}).responses.contentTypes), expected);
  }
});

t.test('a missing or faulty file only gets a warning', async (t) => {
  const site = createSite(t);
  site.expect(CONTENT, { warnings: [/:3: http\.mime_types_filename .*no such file/] });
  for (const text of ['\ntext/a a\ntext/文 b\nplain c', 'types {\ntext/a a;\ntext/文 b;\nplain c;\n}']) {
    site.write('mime.types', text);
    const config = site.expect(CONTENT, { warnings: [/^mime\.types:3: ignored, like 1 more/] });
    t.strictSame(config.responses.contentTypes, new Map([['a', 'text/a']]));
  }
});

t.test('a line is obeyed whole, or gets a warning', async (t) => {
  const site = createSite(t);
  const ignored = [/^mime\.types:1: ignored/];
  for (const [text, expected, warnings] of [
    [
      'text/plain; charset=utf-8 txt log',
      { txt: 'text/plain; charset=utf-8', log: 'text/plain; charset=utf-8' },
    ],
    ['text/plain; charset="gbk"; a=b txt;', { txt: 'text/plain; charset="gbk"; a=b' }],
    ['"text/plain; charset=gbk" txt;', { txt: 'text/plain; charset=gbk' }],
    ['text/plain charset=gbk txt', {}, ignored],
    ['text/plain txt; charset=gbk', {}, ignored],
    ['text/plain; txt', {}, ignored],
    ['image/jpeg jpg, jpeg', {}, ignored],
    ['image/jpeg *.jpg', {}, ignored],
    ['text/a a; text/b b;', {}, ignored],
    ['types { text/a a\n text/b b;\n text/c c; }', { c: 'text/c' }, ignored],
    ['types { text/plain; charset=gbk txt; }', {}, ignored],
    ['application/gzip tgz tar.gz', { tgz: 'application/gzip' }, [/:1: partly ignored/]],
  ]) {
    site.write('mime.types', text);
    const { contentTypes } = site.expect(CONTENT, { warnings }).responses;
    t.strictSame(Object.fromEntries([...contentTypes].filter(([key]) => key !== 'tar.gz')), expected, text);
  }
});
