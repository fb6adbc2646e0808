// Starts each candidate, and reads what it has used from /proc.
import { execFileSync, spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { signLink } from '../dist/index.js';
import { PEER } from './store.js';

export const HOST = '127.0.0.2';
export const [SERVER_CORE, CLIENT_CORE] = ['0', '1'];
export const PORTS = { edge: 18_801, nginx: 18_802, module: 18_803 };
const ADMIN_PORT = 18_804;
const SECRET = 'a benchmark secret';
const TICKS_PER_SECOND = Number(execFileSync('getconf', ['CLK_TCK']));
export const MAIN = fileURLToPath(new URL('../dist/cli/main.js', import.meta.url));

const OLD_KERNEL = ['--import', new URL('old-kernel.js', import.meta.url).href];

const ini = (settings) =>
  Object.entries(settings)
    .map(([key, value]) => `${key} = ${value}\n`)
    .join('');
const fastdfsLink = (id) => (id.startsWith('private/') ? signLink(id, { secret: SECRET }) : `/${id}`);

/** The settings that fdfs-edge and the module share. The module has no tokens per group, so each run serves one. */
function moduleSettings(store, group) {
  fs.writeFileSync(path.join(store.dir, 'mime.types'), 'image/jpeg jpg\n');
  return {
    base_path: store.dir,
    group_name: group,
    url_have_group_name: true,
    store_path0: path.join(store.dir, group),
    log_level: 'error',
    'http.mime_types_filename': path.join(store.dir, 'mime.types'),
    'http.default_content_type': 'application/octet-stream',
    'http.anti_steal.check_token': group === 'private',
    'http.anti_steal.secret_key': SECRET,
    'http.anti_steal.token_ttl': 3600,
  };
}

/** The same self-signed RSA 2048 certificate for every candidate, as most sites have that kind. */
function tlsFiles({ dir }) {
  const [certificate, key] = [path.join(dir, 'tls.crt'), path.join(dir, 'tls.key')];
  const request = 'req -x509 -newkey rsa:2048 -nodes -days 3650 -subj /CN=img.example.com'.split(' ');
  if (!fs.existsSync(certificate))
    execFileSync('openssl', [...request, '-out', certificate, '-keyout', key], { stdio: 'ignore' });
  return { certificate, key };
}

export function startEdge(
  store,
  {
    group = 'group1',
    accessLog,
    settings,
    workers = 1,
    core = SERVER_CORE,
    oldKernel,
    tls,
    nodeFlags = oldKernel ? OLD_KERNEL : [],
  } = {},
) {
  const conf = path.join(store.dir, 'edge.conf');
  // The last row's file may turn tokens on, and fdfs-edge would warn that it is being left out.
  fs.rmSync(path.join(store.dir, 'mod_fastdfs.conf'), { force: true });
  const own = {
    'edge.listen': `${HOST}:${PORTS.edge}`,
    'edge.admin_listen': `${HOST}:${ADMIN_PORT}`,
    'edge.peers': PEER,
    'edge.daemon_host': 'none',
    ...(tls && {
      'edge.listen': 'none',
      'edge.peer_host': 'img.example.com',
      'edge.tls.listen': `${HOST}:${PORTS.edge}`,
      'edge.tls.certificate': tlsFiles(store).certificate,
      'edge.tls.key': tlsFiles(store).key,
    }),
    ...(accessLog && {
      'edge.access_log': path.join(store.dir, 'access.log'),
      'edge.access_log_format': 'combined',
    }),
  };
  fs.writeFileSync(conf, ini({ ...moduleSettings(store, group), ...own, ...settings }));
  const command = [process.execPath, ...nodeFlags, MAIN, 'serve', '-c', conf, '--workers', String(workers)];
  return start('fdfs-edge', command, { store, port: PORTS.edge, core, tls, linkTo: fastdfsLink });
}

export function startNginx(store, { accessLog, proxied, imageFilter, tls } = {}) {
  const secure =
    tls &&
    `ssl_certificate ${tlsFiles(store).certificate}; ssl_certificate_key ${tlsFiles(store).key}; ssl_protocols TLSv1.2 TLSv1.3;`;
  const plain = proxied
    ? 'proxy_pass http://peer; proxy_http_version 1.1; proxy_set_header Connection "";'
    : `alias ${store.dataOf('group1')}/;`;
  const resized = `location ~ ^/group1/M00/(.+)_320x320[.]jpg$ {
    alias ${store.dataOf('group1')}/$1.jpg;
    image_filter resize 320 320; image_filter_buffer 32M; image_filter_jpeg_quality 80;
  }`;
  const http = `
    upstream peer { server ${PEER}:${PORTS.nginx}; keepalive 64; keepalive_requests 1000000000; }
    server {
      listen ${HOST}:${PORTS.nginx} backlog=4096 ${tls ? 'ssl' : ''};
      ${secure ?? ''}
      location /group1/M00/ { ${plain} }
      ${imageFilter ? resized : ''}
      location /private/M00/ {
        secure_link $arg_md5,$arg_expires;
        secure_link_md5 "$secure_link_expires$uri ${SECRET}";
        if ($secure_link != "1") { return 403; }
        alias ${store.dataOf('private')}/;
      }
    }`;
  function linkTo(id) {
    const expires = Math.floor(Date.now() / 1000) + 3600;
    const md5 = createHash('md5').update(`${expires}/${id} ${SECRET}`).digest('base64url');
    return id.startsWith('private/') ? `/${id}?md5=${md5}&expires=${expires}` : `/${id}`;
  }
  return start('nginx', nginxCommand('nginx', store, 'nginx', http, accessLog, imageFilter), {
    store,
    port: PORTS.nginx,
    tls,
    linkTo,
  });
}

/** `program` must read mod_fastdfs.conf from its working directory. */
export function startModule(program, store, { group = 'group1', accessLog } = {}) {
  fs.writeFileSync(path.join(store.dir, 'mod_fastdfs.conf'), ini(moduleSettings(store, group)));
  const http = `server { listen ${HOST}:${PORTS.module} backlog=4096; location / { ngx_fastdfs_module; } }`;
  const command = nginxCommand(program, store, 'module', http, accessLog);
  return start('nginx + module', command, { store, port: PORTS.module, linkTo: fastdfsLink });
}

/** The source of lagging files, on every candidate's port. It shares the client's core. */
export function startPeer(store) {
  const listen = Object.values(PORTS).map((port) => `listen ${PEER}:${port} backlog=4096;`);
  const http = `server { ${listen.join(' ')} location /group1/M00/ { alias ${store.dataOf('peer')}/; } }`;
  const command = nginxCommand('nginx', store, 'peer', http);
  return start('peer', command, { store, host: PEER, port: PORTS.edge, core: CLIENT_CORE });
}

function nginxCommand(program, { dir }, name, http, accessLog, module) {
  const conf = path.join(dir, `${name}.nginx.conf`);
  fs.writeFileSync(
    conf,
    `${module ? `load_module ${module};` : ''}
     daemon off; ${process.getuid() === 0 ? 'user root;' : ''} pid ${dir}/${name}.pid; error_log stderr crit;
     worker_processes 1; worker_rlimit_nofile 16384; events { worker_connections 4096; }
     http {
       access_log ${accessLog ? `${dir}/access.log` : 'off'};
       sendfile on; tcp_nopush on; open_file_cache max=10000; keepalive_requests 1000000000;
       types { image/jpeg jpg; } client_body_temp_path ${dir}/body; proxy_temp_path ${dir}/proxy;
       ${http}
     }`,
  );
  return [program, '-p', dir, '-e', 'stderr', '-c', conf];
}

async function start(name, command, { store, host = HOST, port, core = SERVER_CORE, tls, linkTo }) {
  const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` };
  const child = spawn('taskset', ['-c', core, ...command], {
    cwd: store.dir,
    env,
    stdio: ['ignore', 'ignore', name.includes('module') ? 'ignore' : 'inherit'],
  });
  const exited = once(child, 'exit');
  const stop = () => (process.off('exit', stop), child.kill(), exited);
  process.on('exit', stop);
  while (!(await accepts(host, port))) {
    if (child.exitCode !== null) throw new Error(`${name} did not start`);
    await sleep(50);
  }

  const proc = (pid, file) => fs.readFileSync(`/proc/${pid}/${file}`, 'utf8');
  const workers = () => proc(child.pid, `task/${child.pid}/children`).split(' ').filter(Boolean);
  const ticksOf = (pid) =>
    proc(pid, 'stat')
      .split(') ')[1]
      .split(' ')
      .slice(11, 13)
      .reduce((sum, ticks) => sum + Number(ticks), 0);
  const megabytes = (pid, field, file = 'status') =>
    Number(new RegExp(`${field}:\\s+(\\d+)`).exec(proc(pid, file))[1]) / 1024;
  return {
    name,
    pid: child.pid,
    host,
    port,
    url: `${tls ? 'https' : 'http'}://${host}:${port}`,
    linkTo,
    stop,
    workers,
    /** User and system time of the primary and its workers, all threads included. */
    cpuSeconds: (pids = [child.pid, ...workers()]) =>
      pids.reduce((sum, pid) => sum + ticksOf(pid), 0) / TICKS_PER_SECOND,
    /** Of the whole node, with the pages that its processes share counted once. */
    megabytes: () =>
      [child.pid, ...workers()].reduce((sum, pid) => sum + megabytes(pid, 'Pss', 'smaps_rollup'), 0),
    rssMb: () => megabytes(workers()[0], 'VmRSS'),
    peakRssMb: () => megabytes(workers()[0], 'VmHWM'),
    descriptors: (pid = workers()[0]) => fs.readdirSync(`/proc/${pid}/fd`).length,
  };
}

function accepts(host, port) {
  const socket = net.connect(port, host);
  return once(socket, 'connect')
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}
