// nginx is the oracle: it and the migrated fdfs-edge get the same requests, and must answer alike.
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import t from 'tap';
import { startServer } from '../../dist/index.js';
import { clientFor, collect, freePort } from '../support/client.js';
import { needs, startNginx } from '../support/programs.js';
import { Site } from '../support/site.js';
import { inModule, migrated, MODULE } from './site.js';

const LINUX = process.platform === 'linux';
const NEEDS = LINUX ? needs('nginx') : { skip: 'needs the addresses 127.0.0.x' };
const WITH_MODULE = process.env.FASTDFS_NGINX;
const HEADERS = ['x-a', 'x-b', 'access-control-allow-origin'];

const fromEach = (...numbers) => numbers.map((number) => ({ from: `127.0.0.${number}` }));
const at = (...paths) => paths.map((path) => ({ path }));
const referers = (...values) => [{}, ...values.map((referer) => ({ headers: { referer } }))];

/** In a path, TAIL stands for the file's id after `M00/`. DATA stands for the store's directory. */
const CASES = {
  'a header in the location hides those around it': [
    `add_header X-A outer; expires 1h; ${inModule('add_header X-B "one; two";')}`,
    [{}],
  ],
  'headers and a charset are inherited': [
    `add_header X-A outer; add_header Cache-Control public; charset gbk; expires max; ${MODULE}`,
    [{}],
  ],
  'CORS by method': [
    inModule(`add_header X-A hidden;
      if ($request_method = 'OPTIONS') { add_header Access-Control-Allow-Origin *; return 204; }
      if ($request_method = 'GET') { add_header Access-Control-Allow-Origin *; }`),
    [{ headers: { origin: 'https://a.example' } }],
  ],
  'every download is an attachment': [
    `rewrite ^/f/(.*) /group1/M00/$1; ${inModule('add_header Content-Disposition attachment;')}`,
    [{}, ...at('/f/TAIL')],
  ],
  'a rewrite that strips a prefix': [
    `location /fdfs/ { rewrite ^/fdfs/(.*)$ /$1 last; } ${inModule('')}`,
    at('/fdfs/group1/M00/TAIL', '/group1/M00/TAIL', '/fdfs/TAIL'),
  ],
  'the first address rule that matches wins': [
    `deny 127.0.0.20; ${inModule('allow 127.0.0.5; deny 127.0.0.4/30; allow 127.0.0.0/28; deny 127.0.0.9; deny all;')}`,
    fromEach(1, 4, 5, 6, 9, 20),
  ],
  'an exception to a denial': [`allow 127.0.0.5; deny 127.0.0.4/30; ${MODULE}`, fromEach(1, 4, 5, 7, 8)],
  'a rule in a location that only rewrites is never applied': [
    `location /f/ { deny 127.0.0.5; rewrite ^/f/(.*) /group1/M00/$1 last; } ${MODULE}`,
    [{ path: '/f/TAIL', from: '127.0.0.5' }],
  ],
  'addresses behind a proxy': [
    `set_real_ip_from 127.0.0.5; real_ip_header X-Forwarded-For; allow 192.0.2.1; deny all; ${MODULE}`,
    fromEach(5, 6).flatMap((from) =>
      ['192.0.2.1', '192.0.2.1, 192.0.2.2'].map((chain) => ({
        ...from,
        headers: { 'x-forwarded-for': chain },
      })),
    ),
  ],
  referers: [
    `server_name own.example;
     ${inModule('valid_referers server_names .a.example *.b.example; if ($invalid_referer) { return 403; }')}`,
    referers(
      ...['own', 'a', 'x.a', 'b', 'x.y.b', 'xa'].map((name) => `https://${name}.example:8/page`),
      'nonsense',
    ),
  ],
  'rewrites of the server, in PCRE': [
    `rewrite (?i)\\A/IMG/(?P<rest>[[:xdigit:]]+/.+)\\z /group1/M00/$rest last;
     rewrite "^/a b/(.+)" /group1/M00/$1?$args;
     rewrite ^/图片/(.+) /group1/M00/$1; ${MODULE}`,
    at('/img/TAIL', '/a%20b/TAIL', '/%E5%9B%BE%E7%89%87/TAIL', '/imgs/TAIL', '/group1/M00/TAIL'),
  ],
  'a rewrite holds only in its location': [
    `location /f/ { rewrite /([^/]+/[^/]+/[^/]+)$ /group1/M00/$1 last; } ${MODULE}`,
    at('/f/TAIL', '/f/x/TAIL', '/g/TAIL', '/group1/M00/TAIL'),
  ],
  'a rewrite of everything else leaves ids alone': [
    `location / { rewrite ^/(.*)$ /group1/M00/$1 last; } ${MODULE}`,
    at('/TAIL', '/group1/M00/TAIL', '/x/TAIL'),
  ],
  'break stays with the module': [
    `location ~ ^/(dl|get)/ { rewrite ^/\\w+/(.*) /group1/M00/$1 break; ngx_fastdfs_module; } ${MODULE}`,
    at('/dl/TAIL', '/get/TAIL', '/put/TAIL', '/group1/M00/TAIL'),
  ],
  'a nested pattern is tried before those around it': [
    `location /group1/ { location ~ /M0 { add_header X-A inner; ngx_fastdfs_module; } } location ~ /M00/ { return 403; }`,
    [{}],
  ],
  'alias with no module': [
    'location /group1/M00/ { alias DATA/; expires 2d; } location /pics { alias DATA; expires 2d; }',
    at('/group1/M00/TAIL', '/pics/TAIL', '/TAIL'),
  ],
  'root with no module': ['root DATA;', at('/TAIL', '/M00/TAIL', '/x/TAIL')],
  'a rewrite onto root': [
    'location /group1/M00/ { root DATA; rewrite ^/group1/M00/(.*) /$1 break; }',
    at('/group1/M00/TAIL'),
  ],
};

async function ask({ host, port }, file, { path = '/group1/M00/TAIL', from, headers }) {
  const target = path.replace('TAIL', file.id.slice('group1/M00/'.length));
  const [response] = await once(
    http.get({ host, port, path: target, headers, localAddress: from, agent: false }),
    'response',
  );
  return collect(response);
}

/** Debian's nginx lacks the module, so there a bare fdfs-edge stands in for it. */
async function startOracle(site, server, program) {
  const settings = { url_have_group_name: true, store_path_count: 1, store_path1: undefined };
  const standIn = `proxy_pass ${(await site.serve(settings)).url}; proxy_hide_header Cache-Control;`;
  const types = site.write('mime.types', 'text/plain txt\n');
  site.configure({
    ...settings,
    base_path: site.dir,
    'http.mime_types_filename': types,
    'http.default_content_type': 'text/plain',
  });
  const port = await freePort();
  const body = program ? server : server.replaceAll('ngx_fastdfs_module;', standIn);
  const block = `types { text/plain txt; } server { listen 127.0.0.1:${port}; ${body} }`;
  return { settings, nginx: await startNginx(site, `http://127.0.0.1:${port}`, block, program) };
}

async function agree(t, [text, requests], program) {
  const site = new Site(t);
  const file = site.add({ extension: 'txt' });
  fs.symlinkSync('.', `${site.dir}/store0/data/M00`);
  const server = text.replaceAll('DATA', `${site.dir}/store0/data`);
  const { nginx, settings } = await startOracle(site, server, program);

  const result = migrated(site, `http { server { listen 127.0.0.1:0; ${server} } }`, { settings });
  t.same(result.listed, [], result.listed.length > 0 ? result.report : 'nothing is left');
  const edge = await startServer({ configFile: site.write('new/edge.conf', result.file) });
  site.cleanups.push(() => edge.close(0));

  const statuses = [];
  for (const request of requests) {
    const [theirs, ours] = [await ask(nginx, file, request), await ask(clientFor(edge.url), file, request)];
    const view = ({ status, body, headers }) =>
      status === 200
        ? [
            body.equals(file.data),
            headers['content-type'],
            headers['content-disposition'],
            theirs.headers['cache-control'] && headers['cache-control'],
            ...HEADERS.map((name) => headers[name]),
          ]
        : { 400: 404 }[status] || status;
    t.same(view(ours), view(theirs), JSON.stringify(request));
    statuses.push(theirs.status);
  }
  t.ok(statuses.includes(200), 'nginx sent the file');
}

for (const [title, scene] of Object.entries(CASES)) {
  t.test(title, { ...NEEDS }, (t) => agree(t, scene));
  // That build need not have the real-IP module.
  if (WITH_MODULE && !scene[0].includes('real_ip'))
    t.test(`${title}, with the module`, (t) => agree(t, scene, WITH_MODULE));
}

t.test('an attachment with a name from the query is one without a name too', async (t) => {
  const site = new Site(t);
  const header = 'add_header Content-Disposition "attachment;filename=$arg_attname";';
  const { file } = migrated(site, `http { server { listen 127.0.0.1:0; ${inModule(header)} } }`);
  const edge = await startServer({ configFile: site.write('edge.conf', file) });
  site.cleanups.push(() => edge.close(0));
  const { id } = site.add();
  const dispositionAt = async (query) =>
    (await clientFor(edge.url).get(id + query)).headers['content-disposition'];
  t.equal(await dispositionAt(''), 'attachment');
  t.match(await dispositionAt('?attname=a.pdf'), /^attachment; filename="?a\.pdf/);
});

t.test('the printed location and --behind-nginx keep a rule that only nginx has', { ...NEEDS }, async (t) => {
  const site = new Site(t);
  const [file, port] = [site.add(), await freePort()];
  const rules = 'add_header X-A once; if ($arg_k != 1) { return 403; }';
  const result = migrated(site, `http { server { listen ${port}; ${inModule(rules)} } }`, {
    behindNginx: true,
  });
  t.match(result.file, `edge.listen = 127.0.0.1:8899\n`);
  t.match(result.file, `edge.peer_port = ${port}\n`);

  const configFile = site.write('edge.conf', result.file.replace(':8899', ':0'));
  const edge = await startServer({ configFile });
  site.cleanups.push(() => edge.close(0));
  const location = /location [^]*\}/.exec(result.report)[0].replace('http://127.0.0.1:8899', edge.url);
  const server = `server { listen 127.0.0.1:${port}; ${location.replace('{', `{ ${rules}`)} }`;
  const nginx = await startNginx(site, `http://127.0.0.1:${port}`, server);
  t.equal((await nginx.get(file.id)).status, 403);
  const { body, headers } = await nginx.get(`${file.id}?k=1`);
  t.same([body, headers['x-a']], [file.data, 'once']);
  t.match(headers['cache-control'], /^private/);
});

t.test('behind nginx, a download gets one Content-Disposition', { ...NEEDS }, async (t) => {
  const header = 'add_header Content-Disposition "attachment;filename=$arg_attname";';
  const inIf = `if ($arg_attname) { ${header} }`;
  const ours = 'attachment; filename=b.pdf';
  for (const [rules, expected] of [
    [inIf, { '?attname=a.pdf': ['attachment;filename=a.pdf'], '?filename=b.pdf': [ours], '': undefined }],
    [header, { '?attname=a.pdf': ['attachment;filename=a.pdf'] }],
    ['', { '?filename=b.pdf': [ours] }],
  ]) {
    const site = new Site(t);
    const [{ id }, port] = [site.add(), await freePort()];
    const text = `http { server { listen ${port}; ${inModule(rules)} } }`;
    const { file, report } = migrated(site, text, { behindNginx: true });
    const edge = await startServer({ configFile: site.write('edge.conf', file.replace(':8899', ':0')) });
    site.cleanups.push(() => edge.close(0));
    const location = /location [^]*\}/.exec(report)[0].replace('http://127.0.0.1:8899', edge.url);
    const url = `http://127.0.0.1:${port}`;
    await startNginx(
      site,
      url,
      `server { listen 127.0.0.1:${port}; ${location.replace('{', `{ ${rules}`)} }`,
    );
    for (const [query, values] of Object.entries(expected)) {
      const [response] = await once(http.get(`${url}/${id}${query}`, { agent: false }), 'response');
      t.same(response.resume().headersDistinct['content-disposition'], values, `${rules} ${query}`);
    }
  }
  const inheriting = `http { server {\nadd_header X-A b; ${inModule(inIf)} } }`;
  t.match(migrated(new Site(t), inheriting, { behindNginx: true }).report, /add_header at \S+:2, so copy it/);
});
