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
