import t from 'tap';
import { loadSite } from '../../dist/migrate/migrate.js';
import { Site, TOKENS_ON } from '../support/site.js';
import { inModule, migrated, MODULE, nginxConf } from './site.js';

const LISTEN = 'edge.listen = 0.0.0.0:8888';
const XFF = 'real_ip_header X-Forwarded-For;';
const ONLY_OFFICE = 'allow 10.0.0.0/8; deny all;';
const site = new Site(t);

function run(t, server, { http, ...options } = {}) {
  const result = migrated(site, nginxConf(server, http), options);
  t.doesNotThrow(() => loadSite(site.write('elsewhere/edge.conf', result.file)), 'the file loads');
  return result;
}

t.test('what is carried over, with nothing left', async (t) => {
  for (const [server, ...lines] of [
    [`${MODULE} gzip on; sendfile on; location / { root html; index index.html; } error_page 500 /50x.html;`],
    [`${MODULE} location ~ /\\.ht { deny all; } location /admin/ { return 403; } location / { return 404; }`],
    [`${MODULE} location ~ \\.php$ { deny all; }`],
    [`location ~ ^/(\\.git|README) { return 404; } location ~ \\.well-known { allow all; } ${MODULE}`],
    [
      `rewrite ^/f/(.*) /group1/M00/$1; location /admin/ { deny all; } ${MODULE}`,
      'edge.rewrite = ^/f/(.*) /group1/M00/$1',
    ],
    ['location ^~ /group1/ { ngx_fastdfs_module; } location ~ \\.php$ { deny all; }'],
    [`auth_basic staff; ${inModule('auth_basic off; limit_except GET { deny all; }')}`],
    [`${inModule('')} location ~ /\\.svn/ { deny all; } location ~ ~$ { deny all; }`],
    [`location ~ -m$ { return 404; } ${MODULE}`],
    [`${MODULE} error_log off; location = /favicon.ico { return 204; }`],
    [`valid_referers none a.example; ${MODULE}`],
    [`if ($request_method !~ ^(GET|HEAD)$) { return 405; } ${MODULE}`],
    [
      inModule(
        'if ($arg_attname ~ "^(.+)") { add_header Content-Disposition "attachment;filename=$arg_attname"; }',
      ),
    ],
    [
      `keepalive_timeout 2m 60; send_timeout 500ms; ${MODULE}`,
      'edge.idle_timeout = 120s',
      'edge.send_timeout = 0.5s',
    ],
    [`large_client_header_buffers 4 32k; ${MODULE}`, 'edge.max_head_size = 128KB'],
    [`access_log /dev/stdout; ${MODULE}`, 'edge.access_log = stdout', 'edge.access_log_format = combined'],
    [`access_log ${site.dir}/absent/access.log; ${MODULE}`],
    [inModule('limit_rate 100k; charset UTF-8;'), 'edge.charset = UTF-8', 'edge.limit_rate = 100K'],
    [
      inModule('add_header Content-Disposition "inline; filename=$arg_attname";'),
      'edge.rewrite = ^(.*/M[0-9A-F]{2}/.+)$ $1?inline=1',
    ],
    [
      inModule(`add_header Content-Type application/x-download;
        add_header Content-Disposition "attachment; filename=\\"\${arg_filename}\\"; filename*=UTF-8''$arg_filename";`),
      'edge.rewrite = ^(.*/M[0-9A-F]{2}/.+)$ $1?attname',
    ],
    [
      `location /group1/M00/ { try_files $uri @fdfs; alias ${site.dir}/store0/data/; } location @fdfs { ngx_fastdfs_module; }`,
    ],
    [
      `location = /logo.png { rewrite ^ /group1/M00/00/00/a.png last; } ${MODULE}`,
      'edge.rewrite = ^(?=/logo\\.png$) /group1/M00/00/00/a.png',
    ],
    [
      `${MODULE} location /f/ { rewrite ^/f/(.*) /group1/M00/$1 last; return 404; }`,
      'edge.rewrite = ^/f/(.*) /group1/M00/$1',
    ],
    [inModule('expires -1;'), 'edge.cache_control = no-cache'],
    [inModule('add_header Access-Control-Allow-Origin $http_origin;'), 'edge.cors.origins = *'],
    [`satisfy any; ${inModule(ONLY_OFFICE)}`, 'edge.allow = 10.0.0.0/8'],
    [inModule('deny all;'), 'edge.deny = 0.0.0.0/0, ::/0, unix'],
    [inModule('allow all; deny 10.0.0.1;')],
    [`set_real_ip_from unix:; set_real_ip_from ::1; ${XFF} ${MODULE}`, 'edge.trusted_proxies = unix, ::1'],
  ]) {
    const result = run(t, server);
    t.same([result.lines, result.listed], [[LISTEN, ...lines], []], server);
  }
});

t.test('what is listed', async (t) => {
  for (const [server, ...listed] of [
    [`${MODULE} location /shop/ { proxy_pass http://127.0.0.1:9; }`, 'proxy_pass'],
    [`${MODULE} location / { root /srv/www; }`, 'root'],
    [`${MODULE} root /srv/www;`, 'root'],
    [`${MODULE} } server { listen 81; return 301 https://a.example;`, 'return'],
    [`${inModule('')} location ~ ^/$ { return 302 /shop; }`, 'return'],
    [`${MODULE} rewrite ^/$ /shop redirect;`, 'rewrite'],
    [inModule('if (!-f $request_filename) { return 404; }'), 'if'],
    [`${MODULE} listen 81 http2;`, 'listen'],
    [`${MODULE} listen $PORT;`, 'listen'],
    [`${MODULE} error_page 404 /group1/M00/00/00/default.png;`, 'error_page'],
    [`${MODULE} types { text/plain log; }`, 'types'],
    [`${inModule('')} location ~ \\.jpg$ { expires 1d; }`, 'location!'],
    [`location ~ \\.jpg$ { expires 1d; ngx_fastdfs_module; } ${MODULE}`, 'expires'],
    [
      `location ~ _(\\d+)x(\\d+)\\.jpg$ { ngx_fastdfs_module; image_filter resize $1 $2; } ${MODULE}`,
      'image_filter',
    ],
    [inModule('mp4; limit_req zone=one; never_heard_of on;'), 'mp4', 'limit_req', 'never_heard_of'],
    [inModule('add_header X-Id $request_id;'), 'add_header'],
    [inModule('add_header Content-Type text/plain;'), 'add_header'],
    [inModule('add_header Content-Disposition "attachment;filename=$arg_n";'), 'add_header'],
    [inModule('add_header Content-Type application/x-download;'), 'add_header'],
    [inModule('add_header Content-Disposition "attachment;filename=$arg_filename.pdf";'), 'add_header'],
    [
      inModule('if ($arg_attname) { add_header Content-Disposition "inline;filename=a-$arg_attname"; }'),
      'if',
    ],
    [`${MODULE} location /show/ { alias /srv/show/; if ($uri ~ js) { expires 7d; } }`, 'if', 'alias'],
    [inModule('expires @15h;'), 'expires'],
    [inModule('limit_rate $speed;'), 'limit_rate'],
    [inModule('limit_rate 1m; limit_rate_after 5m;'), 'limit_rate_after'],
    [inModule('charset utf-8; source_charset gbk;'), 'source_charset'],
    [inModule('valid_referers a.example ~\\.b\\.; if ($invalid_referer) { return 403; }'), 'valid_referers'],
    [`${MODULE} rewrite ^/a/(.*) /group1/M00/$1 permanent;`, 'rewrite'],
    [`${MODULE} rewrite ^/a/(.*+) /group1/M00/$1;`, 'rewrite'],
    [`${MODULE} rewrite ^/a/(.*) /group1/M00/$1?filename=$arg_n;`, 'rewrite'],
    [`${MODULE} rewrite ^/a/(.*) /b/$1; rewrite ^/b/(.*) /group1/M00/$1;`, 'rewrite'],
    [`${MODULE} location /a/ { rewrite ^/a/(.*) /group1/M00/$1 break; }`, 'rewrite'],
  ]) {
    const result = run(t, server);
    t.same(result.listed, listed, server);
  }
});

t.test('an access rule that cannot be said exactly closes the server', async (t) => {
  const files = 'location /f/ { rewrite ^/f/(.*) /group1/M00/$1 last; }';
  for (const [server, rule, http] of [
    [MODULE, 'auth_basic', 'auth_basic staff;'],
    [inModule(`satisfy any; ${ONLY_OFFICE} auth_request /auth;`), 'auth_request'],
    [inModule('internal;'), 'internal'],
    [inModule('secure_link $arg_s;'), 'secure_link'],
    [inModule('access_by_lua_block { ngx.exit(403) }'), 'access_by_lua_block'],
    [inModule('limit_except POST { deny all; }'), 'limit_except'],
    [inModule('if ($http_user_agent ~ curl) { return 403; }'), 'if'],
    [inModule('if ($request_method = HEAD) { return 405; }'), 'if'],
    [inModule('valid_referers ~a; if ($invalid_referer) { return 403; }'), 'valid_referers'],
    [inModule('deny ::/0;'), 'deny'],
    [inModule('deny nonsense;'), 'deny'],
    [inModule('location ~ \\.pdf$ { deny all; }'), 'deny'],
    [inModule('return 403;'), 'return'],
    [`if ($host != a.example) { rewrite ^ /no; } ${MODULE}`, 'if'],
    [`rewrite ^/group1/.*\\.doc$ /no.html; ${MODULE}`, 'rewrite'],
    [`location ~ \\.(docx|xlsx)$ { return 403; } ${MODULE}`, 'return'],
    [`location ~ /AAAA { ${ONLY_OFFICE} ngx_fastdfs_module; } ${MODULE}`, 'allow'],
    [`location /group1/M00/0A/ { } ${inModule('')}`, 'location'],
    [`location ~ ^/(a|group1)/M00/0A { deny all; } ${MODULE}`, 'deny'],
    [`location ~ private { deny all; } ${MODULE}`, 'deny'],
    [`location ~ (?>x) { } ${MODULE}`, 'location'],
    [`location = /group1/M00/0A/0B/one.jpg { deny all; } ${MODULE}`, 'deny'],
    [`location /group1/M00/0A/ { auth_basic a; } ${inModule('')}`, 'auth_basic'],
    ['location /group1/M00 { ngx_fastdfs_module; } location / { deny all; }', 'deny'],
    ['location ~ \\.(jpg|png)$ { ngx_fastdfs_module; }', 'location'],
    ['location /group2/ { ngx_fastdfs_module; }', 'location'],
    [`${MODULE} ${files} location /f/0A/ { deny all; }`, 'deny'],
    [`${MODULE} ${files.replace('rewrite', 'if ($arg_k != 1) { return 403; } rewrite')}`, 'if'],
    [`${MODULE} } server { listen 81; ${ONLY_OFFICE} ${MODULE}`, 'allow'],
    [`${ONLY_OFFICE} ${MODULE} } server { listen 81; ${MODULE}`, 'allow'],
    [`server_name a.example; ${MODULE} } server { listen 8888 default_server; return 444;`, 'return'],
    [`server_name a.example; ${MODULE} } server { listen 8888 default_server; deny all;`, 'deny'],
    [`server_name a.example; ${MODULE} } server { listen 8888; location /group1/ { ${ONLY_OFFICE} }`, 'deny'],
    [`server_name a.example; ${MODULE} } server { listen 8888 default_server; auth_basic a;`, 'auth_basic'],
    [`${MODULE} rewrite ^/group1/M00/0A/0B/a.png$ /group1/M00/00/00/b.png;`, 'rewrite'],
    [inModule('rewrite ^/group1/M00/0A/ /denied.html last;'), 'rewrite'],
    ['location / { deny all; } location /k7/ { rewrite ^/k7(.*) $1 break; ngx_fastdfs_module; }', 'deny'],
    [`location /group1/M00/0A/ { return 403; ngx_fastdfs_module; } ${inModule('')}`, 'return'],
    [`location ~ /0A/ { rewrite ^ /no.html last; ngx_fastdfs_module; } ${MODULE}`, 'rewrite'],
    [`location ~ /M00/0A/ { return 302 /login; } ${MODULE}`, 'return'],
    [`location ~ /M00/0A/ { rewrite ^ /no.html last; } ${MODULE}`, 'rewrite'],
    [`location ~ /0A/ { if ($arg_k != 1) { return 403; } } ${MODULE}`, 'if'],
    [`rewrite /M00/0A/ /no.html last; ${MODULE}`, 'rewrite'],
    [`rewrite ^/group\\d/M00/0A/(.*) /login?next=$1 redirect; ${MODULE}`, 'rewrite'],
    [inModule('if (!-e /srv/keys/$arg_key) { return 403; }'), 'if'],
    [inModule('if (!-f /etc/open) { return 403; }'), 'if'],
    [`location /group1/M00 { ngx_fastdfs_module; } location / { ${ONLY_OFFICE} }`, 'deny'],
    ['location /group1/M00 { ngx_fastdfs_module; } location / { auth_basic a; }', 'auth_basic'],
    [`server_name a.example; ${MODULE} } server { listen 8888; location ~ .* { deny all; }`, 'deny'],
    [`server_name a.example; ${MODULE} } server { listen 8888; if ($host != b) { return 444; }`, 'if'],
    [`listen [::]:81; ${MODULE}`, 'listen'],
    [`set_real_ip_from 10.0.0.1; ${ONLY_OFFICE} ${MODULE}`, 'set_real_ip_from'],
    [`set_real_ip_from 0.0.0.0/0; ${XFF} ${ONLY_OFFICE} ${MODULE}`, 'set_real_ip_from'],
  ]) {
    const { listed, file } = run(t, server, { http });
    t.same(listed, [`${rule}!`], server);
    t.match(file, /\nedge\.deny = 0\.0\.0\.0\/0, ::\/0, unix\n$/);
  }
  const settings = { 'edge.allow': '192.0.2.1' };
  t.same(
    run(t, inModule(ONLY_OFFICE), { settings }).listed,
    ['deny!'],
    "a list that would join the site's own",
  );
});

t.test("a rule for another group's files, which fdfs-edge would fetch", async (t) => {
  const settings = { tracker_server: '127.0.0.1:9' };
  const server = 'location /group2/ { deny all; } location / { ngx_fastdfs_module; }';
  t.same(run(t, server, { settings }).listed, ['deny!']);
  t.same(run(t, server).listed, [], 'with no tracker it fetches none');
  t.same(run(t, server.replace('group2', 'admin'), { settings }).listed, []);
});

t.test('a root on the store does not dispute the headers of the module', async (t) => {
  const server = `${inModule('expires 1h;')} location / { root ${site.dir}/store0/data; }`;
  t.match(run(t, server), { listed: { length: 0 }, file: 'edge.cache_control = max-age=3600' });
  t.same(run(t, server.replace('root', 'expires 2h; root')).listed, ['expires'], 'unless it has its own');
});

t.test('differences that need no decision are still said', async (t) => {
  const { listed, report } = run(t, 'location /k7/ { rewrite ^/k7(.*) $1 break; ngx_fastdfs_module; }');
  t.same(listed, []);
  t.match(report, 'also serves the files at /group1/M00/');
  t.match(report, 'nginx keeps an access log by default');
  const probe = `location = /status.html { ${ONLY_OFFICE} stub_status; } ${MODULE}`;
  t.match(run(t, probe).report, "this does not hold for fdfs-edge's own /status.html");
  t.notMatch(run(t, `access_log off; ${MODULE}`).report, /access log|also serves/);
});

t.test('addresses', async (t) => {
  for (const [listen, addresses] of [
    ['', '0.0.0.0:80'],
    ['listen 80; listen [::]:80 default_server;', '80'],
    [
      'listen 127.0.0.1; listen [::1]:81; listen unix:/run/a.sock;',
      '127.0.0.1:80, [::1]:81, unix:/run/a.sock',
    ],
    ['listen 127.0.0.1:81; listen *:81;', '0.0.0.0:81'],
  ])
    t.same(migrated(site, `http { server { ${listen} ${MODULE} } }`).lines, [`edge.listen = ${addresses}`]);
});

t.test('a store path with no location is served, and that is said', async (t) => {
  const { listed, report } = run(t, 'location /group1/M00 { ngx_fastdfs_module; }');
  t.same(listed, []);
  t.match(report, /nginx\.conf:3: nginx has no location for \/group1\/M01\//);
});

t.test('files that nginx sent with no token now need one', async (t) => {
  const server = `${MODULE} location /open/ { alias ${site.dir}/store0/data/; }`;
  t.same(run(t, server, { settings: TOKENS_ON }).listed, ['location']);
});

t.test("nginx's html directory counts as stock until it has pages of the site's", async (t) => {
  const own = new Site(t);
  const text = nginxConf(`${MODULE} location / { root html; }`);
  own.write('html/index.html', '');
  t.same(migrated(own, text).listed, []);
  own.write('html/shop.js', '');
  t.same(migrated(own, text).listed, ['root']);
});

t.test("an error page outside nginx's html directory is listed if it is the site's own", async (t) => {
  const own = new Site(t);
  const text = nginxConf(`${MODULE} error_page 404 /404.html; location = /404.html { root ${own.dir}/www; }`);
  t.same(migrated(own, text).listed, [], 'it is missing');
  own.write('www/404.html', 'Faithfully yours, nginx.');
  t.same(migrated(own, text).listed, [], "it is a copy of nginx's");
  own.write('www/404.html', '文件不存在');
  t.same(migrated(own, text).listed, ['root']);
});
