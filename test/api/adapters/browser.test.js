// Runs the snippets of docs/upload-clients.md, with each library as npm has it.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import path from 'node:path';
import t from 'tap';
import { md5, startApi, tokenFor } from '../../support/api.js';
import { NEEDS_CHROMIUM, openPage } from '../../support/browser.js';
import { eventually } from '../../support/client.js';

const MIB = 1024 * 1024;
/** More than the fields and boundaries of all of a file's requests, and less than any chunk. */
const FRAMING = 16 * 1024;

const read = (file) => fs.readFileSync(new URL(`../../../${file}`, import.meta.url), 'utf8');
const SNIPPETS = new Map(
  read('docs/upload-clients.md')
    .split('\n## ')
    .map((section) => [section.split('\n', 1)[0], /```js\n(.*?)```/s.exec(section)?.[1]])
    .filter(([, code]) => code),
);

const WEBUPLOADER = {
  scripts: ['jquery/dist/jquery.min.js', 'webuploader/dist/webuploader.html5only.js'],
  size: 11 * MIB,
};
const UPPY = { scripts: ['uppy/dist/uppy.min.js'], input: '#app input[webkitdirectory]', picksFolder: true };
/** One with `sizes` sends files of those sizes, and any other is interrupted. */
const CLIENTS = {
  'simple-uploader.js': { scripts: ['simple-uploader.js/dist/uploader.js'] },
  'vue-simple-uploader': {
    scripts: ['vue/dist/vue.global.prod.js', 'vue-simple-uploader/dist/vue-simple-uploader.umd.js'],
    input: '#app input:not([webkitdirectory])',
  },
  'flow.js': { scripts: ['@flowjs/flow.js/dist/flow.js'] },
  'Resumable.js': { scripts: ['resumablejs/resumable.js'] },
  WebUploader: { ...WEBUPLOADER, resumes: false },
  'WebUploader with an MD5': { ...WEBUPLOADER, isInstant: true },
  'tus-js-client': { scripts: ['tus-js-client/dist/tus.min.js'] },
  'tus with parallelUploads': { scripts: ['tus-js-client/dist/tus.min.js'], sizes: [3 * MIB + 1] },
  'Uppy with XHR': { ...UPPY, sizes: [2500, 1] },
  'Uppy with tus': { ...UPPY, sizes: [2500, 1] },
  plupload: {
    scripts: ['plupload/js/plupload.full.min.js'],
    input: '.moxie-shim input',
    sizes: [2.5 * MIB, 10],
  },
  Dropzone: { scripts: ['dropzone/dist/dropzone-min.js'], input: '.dz-hidden-input', sizes: [4.5 * MIB, 10] },
  // A size that is a multiple of the chunks' makes FilePond add an empty chunk.
  FilePond: {
    scripts: ['filepond/dist/filepond.min.js'],
    input: '.filepond--browser',
    sizes: [10_000_000, 10],
  },
  'Element Plus': {
    scripts: ['vue/dist/vue.global.prod.js', 'element-plus/dist/index.full.min.js'],
    input: '#app input',
    sizes: [2500, 0],
  },
  'Ant Design': {
    scripts: [
      'react/umd/react.production.min.js',
      'react-dom/umd/react-dom.production.min.js',
      'dayjs/dayjs.min.js',
      'antd/dist/antd.min.js',
    ],
    input: '#app input',
    sizes: [2500, 0],
  },
  'Check, chunk and merge': { isInstant: true },
  'Presigned URLs': { isInstant: true },
};

async function listen(t, handle) {
  const server = http.createServer(handle).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.teardown(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

/**
 * Stands between the browser and the server, since Playwright's interception would answer the preflights itself.
 * While `isFailing`, two chunks get through, and any other stalls half way.
 */
async function startWire(t, api, fileSize) {
  const wire = { isFailing: false, sent: [], acknowledged: [], stalledAt: undefined };
  wire.url = await listen(t, (request, response) => {
    const { method, url, headers } = request;
    const length = Number(headers['content-length'] ?? 0);
    const isChunk = length > FRAMING;
    if (isChunk) wire.sent.push(length);
    const onward = http.request(api.url + url, { method, headers, agent: false }, (reply) => {
      if (isChunk && reply.statusCode < 300) wire.acknowledged.push(length);
      reply.pipe(response.writeHead(reply.statusCode, reply.headers));
    });
    onward.on('error', () => response.destroy());
    if (!(isChunk && wire.isFailing && (wire.sent.length > 2 || length === fileSize)))
      return request.pipe(onward);

    const pieces = [];
    request.on('data', (piece) => pieces.push(piece));
    request.on('end', () =>
      onward.write(Buffer.concat(pieces).subarray(0, length / 2), () => (wire.stalledAt = url)),
    );
    response.on('close', () => onward.socket?.end());
  });
  return wire;
}

const sum = (lengths) => lengths.reduce((total, length) => total + length, 0);

t.test('every snippet is run', async (t) => {
  t.strictSame([...SNIPPETS.keys()], ['Common code', ...Object.keys(CLIENTS)]);
});

t.test('in Chromium', NEEDS_CHROMIUM, async (t) => {
  let html;
  const origin = await listen(t, ({ url }, response) => {
    if (url === '/') response.setHeader('Content-Type', 'text/html; charset=utf-8').end(html);
    else if (url.endsWith('.js'))
      response.setHeader('Content-Type', 'text/javascript; charset=utf-8').end(read(`node_modules${url}`));
    else response.writeHead(204).end();
  });
  const api = await startApi(t, { 'edge.cors.origins': origin, 'edge.api.max_file_size': '12MB' });

  /** `edit` changes the snippet. */
  async function open(t, title, { token = api.token, edit = (code) => code } = {}) {
    const { scripts = [], size = 5.5 * MIB, input = '#input' } = CLIENTS[title];
    const wire = await startWire(t, api, size);
    html = `<input id="input" type="file" ><div id="app"></div>
      ${['spark-md5/spark-md5.js', ...scripts].map((script) => `<script src="/${script}"></script>`).join('')}
      <script>
        const [EDGE, token, outcomes] = ['${wire.url}', '${token}', []];
        const done = (file) => outcomes.push(file);
        const failed = (error) => outcomes.push({ error: String(error) });
        ${SNIPPETS.get('Common code')}
        ${edit(SNIPPETS.get(title))}
      </script>`;
    const { page, errors } = await openPage(t);
    return {
      wire,
      size,
      /** Loads the page afresh, and picks a file or a folder. */
      async pick(file) {
        await page.goto(origin);
        await page.setInputFiles(input, file);
      },
      outcomes: (count = 1) =>
        eventually(
          async () => {
            const outcomes = await page.evaluate('outcomes');
            return outcomes.length >= count && outcomes;
          },
          () => `an outcome, with ${errors}`,
        ),
    };
  }

  async function readsBack(t, file, data, name) {
    t.hasStrict(file, { name, size: data.length, md5: md5(data) });
    t.ok((await api.edge.get(file.id)).body.equals(data), 'the bytes match');
  }

  async function sendsFiles(t, title, options) {
    const { sizes, picksFolder } = CLIENTS[title];
    const folder = `文件夹 ${md5(t.name)}`;
    const files = sizes.map((size, index) => ({ name: `报告 ${index}.bin`, data: randomBytes(size) }));
    const sources = files.map(({ name, data }) => api.site.write(`${folder}/${name}`, data));
    const { pick, outcomes } = await open(t, title, options);
    await pick(picksFolder ? path.join(api.site.dir, folder) : sources);
    const stored = await outcomes(files.length);
    for (const { name, data } of files) {
      const file = stored.find((outcome) => outcome.name === name) ?? stored;
      await readsBack(t, file, data, name);
      t.equal(file.path, picksFolder ? `${folder}/${name}` : undefined);
    }
  }

  for (const [title, { sizes }] of Object.entries(CLIENTS))
    if (sizes) await t.test(`${title} sends files`, (t) => sendsFiles(t, title));

  await t.test('plupload sends files with only its own fields, and the token in the form', (t) =>
    sendsFiles(t, 'plupload', {
      edit: (code) =>
        code.replace(/BeforeUpload.*/, '').replace('headers,', 'multipart_params: { access_token: token },'),
    }),
  );

  await t.test('Dropzone reports an error when its chunks go to /api/files', async (t) => {
    const edit = (code) => code.replace('/upload/dropzone`', '/api/files`').replace('retryChunks: true,', '');
    const { pick, outcomes } = await open(t, 'Dropzone', { edit });
    await pick(api.site.write('picked/misdirected.bin', Buffer.alloc(3 * MIB)));
    t.match((await outcomes())[0], { error: /send it to \/upload\/dropzone/ });
  });

  await t.test('simple-uploader.js, with no date, does not resume on top of another file', async (t) => {
    const edit = (code) => code.replace(', query })', ' })');
    const { wire, size, pick, outcomes } = await open(t, 'simple-uploader.js', { edit });
    wire.isFailing = true;
    await pick(api.site.write('picked/twin.bin', randomBytes(size)));
    await eventually(() => wire.stalledAt && wire.acknowledged.length === 2);
    await pick([]);
    wire.isFailing = false;
    const data = randomBytes(size);
    await pick(api.site.write('picked/twin.bin', data));
    await readsBack(t, (await outcomes())[0], data, 'twin.bin');
  });

  for (const [title, { resumes = true, isInstant, sizes }] of Object.entries(CLIENTS)) {
    if (sizes) continue;
    await t.test(`${title} is interrupted, and ${resumes ? 'resumes' : 'starts again'}`, async (t) => {
      const { wire, size, pick, outcomes } = await open(t, title);
      const [data, name] = [randomBytes(size), `报告 ${title}.bin`];
      const source = api.site.write(`picked/${name}`, data);

      wire.isFailing = true;
      await pick(source);
      const isOneRequest = title === 'tus-js-client';
      await eventually(() => wire.stalledAt && (isOneRequest || wire.acknowledged.length === 2));
      const kept = isOneRequest ? size / 2 : sum(wire.acknowledged);

      await pick([]);
      if (isOneRequest) await eventually(async () => (await api.get(wire.stalledAt)).json.offset === kept);
      Object.assign(wire, { isFailing: false, sent: [] });
      await pick(source);
      const [file] = await outcomes();
      await readsBack(t, file, data, name);
      const resent = sum(wire.sent) - (size - (resumes ? kept : 0));
      t.ok(Math.abs(resent) < FRAMING, 'exactly what is not stored is sent', { resent });
      if (!isInstant) return;

      wire.sent = [];
      await pick(api.site.write('picked/copy.bin', data));
      t.match(await outcomes(), [{ md5: file.md5, name: 'copy.bin' }], 'a copy is uploaded instantly');
      t.strictSame(wire.sent, []);
    });
  }

  const OPTIONS = [
    "method: 'octet', testMethod: 'POST', forceChunkSize: true",
    "testMethod: 'POST', fileParameterName: 'upfile'",
  ];
  for (const [title, options] of [
    ['simple-uploader.js', OPTIONS[0]],
    ['flow.js', OPTIONS[1]],
    ['Resumable.js', OPTIONS[0]],
    ['simple-uploader.js', 'testChunks: false'],
  ]) {
    await t.test(`${title} sends a folder, with ${options}`, async (t) => {
      const folder = `相册 ${md5(title + options)}`;
      const files = {
        'a/报告.json': randomBytes(2500),
        'a/empty.txt': Buffer.alloc(0),
        'b/合同.json': randomBytes(2500),
      };
      for (const [name, data] of Object.entries(files)) api.site.write(`${folder}/${name}`, data);
      const { pick, outcomes } = await open(t, title, {
        edit: (code) =>
          code
            .replace('assignBrowse(input)', 'assignBrowse(input, true)')
            .replace('query })', `query, chunkSize: 1000, minFileSize: 0, ${options} })`),
      });
      await pick(path.join(api.site.dir, folder));
      const byPath = (a, b) => (a.path < b.path ? -1 : 1);
      const expected = Object.entries(files).map(([name, data]) => ({
        path: `${folder}/${name}`,
        md5: md5(data),
      }));
      t.match((await outcomes(3)).sort(byPath), expected.sort(byPath));
      t.match((await api.get(`/api/folders?path=${encodeURIComponent(folder)}`)).json.files, expected);
    });
  }

  for (const [why, token, size, message] of [
    ['an expired token', tokenFor('alice', 'upload', { exp: 1 }), 3 * MIB, /api_token/],
    ['a file that is too large', api.token, 13 * MIB, /max_file_size/],
  ]) {
    await t.test(`Resumable.js stops at once for ${why}`, async (t) => {
      const { wire, pick, outcomes } = await open(t, 'Resumable.js', { token });
      await pick(api.site.write('picked/refused.bin', Buffer.alloc(size)));
      t.match(await outcomes(), [{ error: message }]);
      t.ok(wire.sent.length <= 3, 'no chunk is sent twice', { sent: wire.sent });
    });
  }
});
