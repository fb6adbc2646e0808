// nginx's own image_filter is the oracle: it and the migrated fdfs-edge must give pictures of the same size.
import fs from 'node:fs';
import sharp from 'sharp';
import t from 'tap';
import { startServer } from '../../dist/index.js';
import { clientFor, freePort } from '../support/client.js';
import { findProgram, startNginx } from '../support/programs.js';
import { Site, TOKENS_ON } from '../support/site.js';
import { describe, PHOTO } from '../thumbnails/pictures.js';
import { inModule, migrated, MODULE, nginxConf } from './site.js';

const FILTER = '/usr/lib/nginx/modules/ngx_http_image_filter_module.so';
const skip = !(findProgram('nginx') && fs.existsSync(FILTER)) && 'needs nginx with image_filter';
const SETTINGS = { store_path_count: 1, store_path1: undefined };
const FILES = 'location /group1/M00/ { alias DATA/; }';
const { raw } = String;

/** DATA is the store's directory, and PORT is nginx's. In a URL, STEM is the id after `M00/` and before `.jpg`. */
const CASES = {
  'sizes in the name, by alias': [
    raw`location ~ /group1/M00/(.+)_([0-9]+)x([0-9]+)\.(jpg|gif|png) {
      alias DATA/$1.$4; image_filter resize $2 $3; } ${FILES}`,
    ['STEM_200x200.jpg', 'STEM_400x60.jpg', 'STEM_900x900.jpg'],
  ],
  'set, if and rewrite': [
    raw`location ~ group1/M00/(.+)_([0-9]+)x([0-9]+)\.(jpg|gif|png) {
      root DATA; set $w $2; set $h $3;
      if ($w != "0") { rewrite group1/M00(.+)_(\d+)x(\d+)\.(jpg|gif|png)$ $1.$4 break; }
      if ($h != "0") { rewrite group1/M00(.+)_(\d+)x(\d+)\.(jpg|gif|png)$ $1.$4 break; }
      image_filter crop $w $h; image_filter_buffer 2M; } ${FILES}`,
    ['STEM_200x200.jpg', 'STEM_100x600.jpg', 'STEM_900x900.jpg'],
  ],
  'a free side, named groups and try_files': [
    raw`location ~* ^/group1/M00/(?<file>.+\.jpg)_(?<w>\d+|-)x(?<h>\d+|-)$ {
      root DATA; try_files /$file =404; image_filter resize $w $h; } ${FILES}`,
    ['STEM.jpg_200x-', 'STEM.jpg_-x120', 'STEM.jpg_80x80'],
  ],
  'sizes as a directory, with resize and crop side by side': [
    raw`location ~ ^/group1/M00/(\d+)x(\d+)/(.+)$ { alias DATA/$3; image_filter resize $1 $2; }
      location ~ ^/group1/M00/c(\d+)x(\d+)/(.+)$ { alias DATA/$3; image_filter crop $1 $2; } ${FILES}`,
    ['200x200/STEM.jpg', 'c200x200/STEM.jpg'],
  ],
  'fixed sizes': [
    raw`location /small/ { alias DATA/; image_filter resize 120 -; }
      location ~ ^/group1/M00/(.+)!square$ { alias DATA/$1; image_filter crop 90 90; } ${FILES}`,
    ['/small/STEM.jpg', 'STEM.jpg!square'],
  ],
  'sizes in the query': [
    'location /group1/M00/ { alias DATA/; image_filter resize $arg_w $arg_h; }',
    ['STEM.jpg?w=200&h=200', 'STEM.jpg?h=60&w=400', 'STEM.jpg?w=200&h=-'],
  ],
  'other names in the query, each optional': [
    `location /group1/M00/ { alias DATA/; set $w -; set $h -;
      if ($arg_width) { set $w $arg_width; } if ($arg_height) { set $h $arg_height; }
      image_filter crop $w $h; }`,
    ['STEM.jpg?width=200&height=200', 'STEM.jpg?width=200', 'STEM.jpg?height=100', 'STEM.jpg'],
  ],
  'sizes in the query of another path': [
    `location /resize/ { alias DATA/; image_filter resize $arg_w $arg_h; } ${FILES}`,
    ['/resize/STEM.jpg?w=200&h=200'],
  ],
  'a proxy to the same nginx': [
    raw`location ~ ^/(group1/.+\.jpg)@(\d+)w_(\d+)h$ {
      proxy_pass http://127.0.0.1:PORT/$1; image_filter resize $2 $3; } ${FILES}`,
    ['STEM.jpg@200w_200h'],
  ],
};

for (const [title, [text, urls]] of Object.entries(CASES)) {
  t.test(title, { skip }, async (t) => {
    const site = new Site(t);
    const [{ id }, port] = [site.add(PHOTO), await freePort()];
    const body = text.replaceAll('DATA', `${site.dir}/store0/data`).replace('PORT', port);
    const server = `server { listen 127.0.0.1:${port}; ${body} }`;
    const nginx = await startNginx(
      site,
      `http://127.0.0.1:${port}`,
      server,
      undefined,
      `load_module ${FILTER};`,
    );

    const result = migrated(site, `http { ${server} }`, { settings: SETTINGS });
    t.same(result.listed, [], result.listed.length > 0 ? result.report : 'nothing is left');
    const edge = await startServer({
      configFile: site.write('new/edge.conf', result.file.replaceAll(`127.0.0.1:${port}`, '127.0.0.1:0')),
    });
    site.cleanups.push(() => edge.close(0));

    for (const url of urls) {
      const target = url
        .replace(/^(?!\/)/, '/group1/M00/')
        .replace('STEM', id.slice('group1/M00/'.length, -4));
      const { format, width, height } = await sharp((await nginx.get(target)).body).metadata();
      t.equal(await describe(await clientFor(edge.url).get(target)), `${format} ${width}x${height}`, url);
    }
    t.same((await clientFor(edge.url).get(id)).body, PHOTO.data, 'the original is still served');
  });
}

const SIZED = raw`location ~ ^/group1/M00/(.+),(\d+)x(\d+)\.jpg$`;
const inLocation = (directives) => `${SIZED} { alias DATA/$1.jpg; ${directives} } ${MODULE}`;

function run(t, text, settings) {
  const site = new Site(t);
  const server = text.replaceAll('DATA', `${site.dir}/store0/data`);
  return migrated(site, nginxConf(server), { settings: { ...SETTINGS, ...settings } });
}

t.test('the settings that are written', async (t) => {
  const { lines, report } = run(
    t,
    inLocation('image_filter crop $2 $3; image_filter_jpeg_quality 90; image_filter_buffer 200M;'),
  );
  t.same(lines.slice(1), [
    'edge.thumbnail.max_side = 4096',
    'edge.thumbnail.fit = crop',
    'edge.thumbnail.quality = 90',
    'edge.thumbnail.max_file_size = 200MB',
    raw`edge.rewrite = ^/group1/M00/(.+),(\d+)x(\d+)\.jpg$ /group1/M00/$1.jpg?w=$2&h=$3`,
  ]);
  t.match(report, 'Listing the sizes in edge.thumbnail.sizes is safer');

  const byQuery = run(
    t,
    'location ~/group[0-9]/ { image_filter resize $arg_width $arg_h; ngx_fastdfs_module; }',
  );
  t.same(
    [byQuery.lines.slice(1), byQuery.listed],
    [['edge.thumbnail.max_side = 4096', 'edge.thumbnail.size_parameters = width, h'], []],
  );
});

t.test('a location with the module, whose rewrite has no leading slash', async (t) => {
  for (const group of ['group1', 'group[0-9]']) {
    const site = new Site(t);
    const rewrite = raw`rewrite (${group}/M00.+)_(\d+)x(\d+)\.(jpg|gif|png)$ $1.$4 break;`;
    const server = raw`listen 127.0.0.1:0; location ~ ${group}/M00/(.+)_([0-9]+)x([0-9]+)\.(jpg|gif|png) {
      alias ${site.dir}/store0/data; ngx_fastdfs_module; set $w $2; set $h $3;
      if ($w != "0") { ${rewrite} } if ($h != "0") { ${rewrite} }
      image_filter resize $w $h; image_filter_buffer 2M; } ${MODULE}`;
    const result = migrated(site, `http { server { ${server} } }`, { settings: SETTINGS });
    t.same(result.listed, [], result.listed.length > 0 ? result.report : 'nothing is left');
    const edge = await startServer({ configFile: site.write('new/edge.conf', result.file) });
    site.cleanups.push(() => edge.close(0));
    const target = site.add(PHOTO).id.replace('.jpg', '_200x0.jpg');
    t.equal(await describe(await clientFor(edge.url).get(target)), 'jpeg 200x150');
  }
});

t.test('an access rule on thumbnails is carried over if files have it too, and else listed', async (t) => {
  const referers = 'valid_referers a.example; if ($invalid_referer) { return 403; }';
  const thumbnails = (rule = '') =>
    raw`location ~ ^/t/(\d+)x(\d+)/(.+)$ { alias DATA/$3; ${rule} image_filter resize $1 $2; }`;
  const resize = raw`set $w $2; set $h $3; rewrite ^(.+),\d+x\d+\.jpg$ $1.jpg break; image_filter resize $w $h;`;
  for (const [rule, name, lifted] of [
    ['deny 10.0.0.1;', 'deny', 'allow all;'],
    ['auth_basic closed;', 'auth_basic', 'auth_basic off;'],
    ['internal;', 'internal'],
    [referers, 'valid_referers'],
    ['if ($arg_key != 1) { return 403; }', 'if'],
    ['if ($http_referer !~ example) { rewrite ^ /no.jpg; }', 'if'],
  ]) {
    const inheriting = [
      `location /t/ { ${rule} ${thumbnails()} } ${MODULE}`,
      `${rule} ${thumbnails()} ${inModule(lifted)}`,
      `location ^~ /t/9x9/0A/ { ${rule} } ${thumbnails()} ${MODULE}`,
    ];
    for (const text of [
      `${thumbnails(rule)} ${MODULE}`,
      `${SIZED} { ${rule} ${resize} ngx_fastdfs_module; } ${MODULE}`,
      ...(lifted ? inheriting : []),
    ])
      t.ok(run(t, text).listed.includes(`${name}!`), text);
  }
  for (const [rule, line] of [
    ['deny 10.0.0.1;', 'edge.deny = 10.0.0.1'],
    [referers, 'edge.referers = a.example'],
  ]) {
    const { lines, listed } = run(t, `${thumbnails(rule)} ${inModule(rule)}`);
    t.same([lines[1], lines.at(-1), listed], ['edge.thumbnail.max_side = 4096', line, []]);
  }
  t.match(run(t, `${thumbnails('expires 1h;')} ${MODULE}`).report, 'this expires is left out');
});

t.test('what cannot be carried over is listed, with the way to the table', async (t) => {
  for (const [text, settings] of [
    [inLocation('image_filter rotate 90; image_filter resize $2 $3;')],
    [inLocation('image_filter resize $cookie_w $3;')],
    [inLocation('image_filter resize $2 $3; auth_basic closed;')],
    [inLocation('image_filter resize $2 $3; if ($arg_key != 1) { return 403; }')],
    [inLocation('image_filter resize $2 $3;'), TOKENS_ON],
  ]) {
    const { lines, listed, report } = run(t, text, settings);
    t.same(
      [lines.filter((line) => /thumbnail|rewrite/.test(line)), listed.includes('image_filter')],
      [[], true],
      text,
    );
    t.match(report, 'docs/thumbnails.md#urls-that-are-already-published');
  }
  for (const lua of [
    'content_by_lua_file thumb.lua;',
    'if (!-f $request_filename) { content_by_lua_file thumb.lua; }',
  ])
    t.match(run(t, `${SIZED} { ${lua} } ${MODULE}`).report, /Lua.*#urls-that-are-already-published/);
});
