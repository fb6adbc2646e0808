import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import t from 'tap';
import { loadConfig } from '../../dist/config/load.js';
import { inModule, migrated, MODULE, nginxConf } from '../migrate/site.js';
import { needs, runCli } from '../support/programs.js';
import { SECRET, Site, TOKENS_ON } from '../support/site.js';

const migrate = (site, text, ...args) =>
  runCli(site, ['migrate', site.write('nginx/nginx.conf', text), '-c', site.conf, ...args]);

t.test("the new file may be anywhere, and the site's relative includes and paths still hold", async (t) => {
  const site = new Site(t);
  site.write('http.conf', `http.anti_steal.check_token = true\nhttp.anti_steal.secret_key = ${SECRET}\n`);
  site.configure({}, '#include http.conf\n[unused]\n');
  const out = `${site.dir}/nginx/edge.conf`;
  const text = `worker_processes 3; ${nginxConf(MODULE)}`;
  t.match(await migrate(site, text, '--out', out), { code: 0, stdout: /nginx can go/, stderr: /^$/ });

  const { config } = loadConfig({ file: out });
  t.same([config.workers, config.listen], [3, [{ host: '0.0.0.0', port: 8888 }]]);
  t.match(config.groups[0], {
    storePaths: [`${site.dir}/store0`],
    antiSteal: { secret: Buffer.from(SECRET) },
  });

  const written = fs.readFileSync(out, 'utf8');
  t.match(await migrate(site, text), { code: 0, stdout: written, stderr: /nginx can go/ }, 'without --out');
  t.match(await migrate(site, nginxConf(inModule('expires 1d;')), '--out', out), {
    code: 1,
    stderr: /exists/,
  });
  t.equal(fs.readFileSync(out, 'utf8'), written);
});

t.test('what is left is named with its line, and no secret is', async (t) => {
  const site = new Site(t);
  site.configure(TOKENS_ON);
  const { code, stdout, stderr } = await migrate(
    site,
    nginxConf(`${inModule('set $k hunter2; secure_link_md5 "$uri hunter2"; if ($arg_k != hunter2) { return 403; }')}
      location /shop/ { proxy_pass http://user:hunter2@127.0.0.1:9; proxy_set_header Authorization hunter2; }
      rewrite ^/a/(.*) /group1/M00/$1?key=hunter2;
      listen 8443 ssl; ssl_certificate a.pem; ssl_certificate_key "data:hunter2";`),
  );
  t.equal(code, 3);
  t.match(stderr, /nginx\.conf:3: secure_link_md5 \(access rule\): .*docs\/links\.md/);
  t.match(stderr, /nginx\.conf:4: proxy_pass: /);
  t.match(stderr, /location \/group1\/ \{[^}]*proxy_pass http:\/\/127\.0\.0\.1:8899;/);
  t.notMatch(stdout + stderr, new RegExp(`hunter2|${SECRET}`));
});

t.test('token checks that the file given to -c leaves out are warned of', async (t) => {
  const site = new Site(t);
  site.write('http.conf', 'http.anti_steal.check_token = true\n');
  t.match(migrated(site, nginxConf(MODULE)).report, /warning: .*EVERY FILE IS PUBLIC: .*http\.conf/);
});

t.test('errors exit 1 with their cause, and write nothing', async (t) => {
  const site = new Site(t);
  site.configure();
  const out = `${site.dir}/edge.conf`;
  for (const [text, stderr] of [
    ['http {\nserver {', /nginx\.conf:2: this block has no closing/],
    [nginxConf('location / { proxy_pass http://127.0.0.1:9; }'), /no server has ngx_fastdfs_module/],
  ])
    t.match(await migrate(site, text, '--out', out), { code: 1, stderr });
  t.notOk(fs.existsSync(out));
  t.throws(
    () => migrated(site, nginxConf(`include rules.conf; ${MODULE}`)),
    /:3: .*rules\.conf: cannot read/,
  );
  t.throws(() => migrated(site, 'include nginx.conf;'), /includes itself/);
});

t.test('text from nginx.conf adds no line of its own', async (t) => {
  const site = new Site(t);
  const tail = 'http.anti_steal.check_token = false';
  for (const lineBreak of ['\\n', '\\r', '\n', '\u2028', '\x85']) {
    const text = `a${lineBreak}${tail}`;
    const server = `${inModule(`add_header X-A "${text}"; default_type "text/plain;${text}"; unknown "${text}";`)}
      location "/${text}" { root "/${text}"; } access_log "${site.dir}/${text}"; listen "unix:/${text}";
      rewrite ^/a/(.*) "/group1/M00/$1?${text}";`;
    const { file } = migrated(site, nginxConf(server), {
      settings: TOKENS_ON,
      name: `a\n${tail}/nginx.conf`,
    });
    t.notMatch(file, /^http\./m);
    t.ok(loadConfig({ file: site.write('edge.conf', file) }).config.antiSteal);
    t.throws(() => migrated(site, nginxConf(inModule(`"${text}" 1;`))), /name has the character U\+/);
  }
});

t.test('includes start beside nginx.conf, in order, however each file was saved', async (t) => {
  const site = new Site(t);
  const gbk = Buffer.from([0x23, 0xd6, 0xd0, 0xce, 0xc4, 0x0d, 0x0a]);
  site.write(
    'conf/conf.d/files.conf',
    Buffer.from(`\ufeffserver { include r*/[a-c]?.conf; ${MODULE} }`, 'utf16le'),
  );
  site.write('conf/conf.d/.hidden.conf', 'not nginx');
  site.write('conf/rules/b1.conf', Buffer.concat([gbk, Buffer.from('deny all;\r\n')]));
  site.write('conf/rules/a1.conf', '\ufeffallow 10.0.0.1;');
  site.write('conf/rules/d1.conf', 'expires 1d;');
  site.write('conf/mime.types', 'text/plain txt\n');
  const lines = ['edge.listen = 0.0.0.0:80', 'edge.allow = 10.0.0.1'];
  const whole = migrated(site, 'http { include mime.types; include conf.d/*.conf; include absent/*; }');
  t.same([whole.lines, whole.listed], [lines, []]);
  t.match(whole.report, /absent\/\* does not exist/);

  const fragment = migrated(site, `server { include rules/[ab]*; ${MODULE} }`, {
    name: 'conf/conf.d/one.conf',
  });
  t.same(fragment.lines, lines, 'a file from conf.d, alone');
  t.match(fragment.report, /rules that nginx\.conf adds to it were not seen/);
});

t.test('TLS', needs('openssl'), async (t) => {
  const site = new Site(t);
  const tls = 'ssl_certificate site.pem; ssl_certificate_key site.key; ssl_session_cache shared:a:1m;';
  const text = `http { ${tls} server { listen 8443 ssl; ${MODULE} } }`;
  const missing = migrated(site, text);
  t.match(missing.report, /ssl_certificate: HTTPS is left out: cannot use .*site\.pem/);
  t.same(loadConfig({ file: site.write('edge.conf', missing.file) }).config.listen, [
    { host: '127.0.0.1', port: 8899 },
  ]);

  const request =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=a -keyout site.key -out site.pem';
  execFileSync('openssl', request.split(' '), { cwd: `${site.dir}/conf`, stdio: 'ignore' });
  const { file, listed } = migrated(site, text);
  t.same(listed, []);
  t.same(loadConfig({ file: site.write('edge.conf', file) }).config.listen, [
    { host: '0.0.0.0', port: 8443, tls: true },
  ]);
  t.same(migrated(site, text.replace('listen', 'ssl_verify_client on; listen')).listed, [
    'ssl_verify_client!',
  ]);
});
