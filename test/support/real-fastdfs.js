// A real tracker and two real storage daemons of one group, on loopback, in a temporary directory. Linux only.
import { execFile } from 'node:child_process';
import fs from 'node:fs';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { TrackerClient } from '../../dist/fastdfs/client/tracker.js';
import { freePort } from './client.js';
import { int64, text } from './fake-fastdfs.js';
import { Site } from './site.js';

const GROUP = 'group1';
// A daemon refuses a tracker at 127.0.0.1.
const TRACKER_HOST = '127.0.0.10';
const STORAGE_HOSTS = ['127.0.0.2', '127.0.0.3'];
const FIRST_STORAGE_ID = 100001;
const WAIT_MS = 45_000;

/** For tap's `skip` option. */
export const skipWithoutFastDfs =
  !process.env.FASTDFS_BIN && 'set FASTDFS_BIN to a directory that has fdfs_trackerd and fdfs_storaged';

/**
 * Resolves when both daemons are ACTIVE. `trunk` turns on trunk files, and storage ids unless `storageIds` says
 * otherwise. `extensionLength` is what the programs in `bin` were built for. `trackerSettings` and `storageSettings` go into the servers' files, over ours.
 */
export async function startRealCluster({
  bin = process.env.FASTDFS_BIN,
  trunk = false,
  storageIds = trunk,
  extensionLength = 6,
  trackerSettings,
  storageSettings,
} = {}) {
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), 'fastdfs-'));
  const tracker = new RealServer(
    path.join(bin, 'fdfs_trackerd'),
    dir,
    TRACKER_HOST,
    await freePort(TRACKER_HOST),
  );
  // Before 6.16 the members of a group must share a port.
  const port = await freePort(STORAGE_HOSTS[0]);
  const storages = STORAGE_HOSTS.map((host, index) => {
    const id = storageIds ? String(FIRST_STORAGE_ID + index) : host;
    return new RealStorage(path.join(bin, 'fdfs_storaged'), dir, host, port, id, extensionLength);
  });
  const servers = [tracker, ...storages];

  // From 6.16 a daemon does not find its own line unless that has the port.
  const idLines = storages.map(({ id, host }) => `${id} ${GROUP} ${host}:${port}\n`);
  if (storageIds) fs.writeFileSync(path.join(tracker.dir, 'storage_ids.conf'), idLines.join(''));
  tracker.configure({ ...trackerDefaults(trunk, storageIds), ...trackerSettings });
  for (const storage of storages)
    storage.configure({ ...storageDefaults(storage, tracker), ...storageSettings });

  // The servers detach, so they would outlive a test that crashed.
  const killAll = () => servers.forEach((server) => server.signal('SIGKILL'));
  process.once('exit', killAll);
  const cluster = {
    dir,
    group: GROUP,
    tracker,
    storages,
    untilActive: (wanted = storages) => untilActive(tracker, wanted),
    async close() {
      await Promise.all(servers.map((server) => server.stop('SIGKILL')));
      process.off('exit', killAll);
      fs.rmSync(dir, { recursive: true, force: true });
    },
  };

  try {
    await tracker.start();
    // One at a time, as a site would add them, so that the second has a source to sync from.
    for (const storage of storages) {
      await storage.start();
      await cluster.untilActive([storage]);
    }
    // Uploads fail until the tracker has named a trunk server and that has loaded its free list.
    for (const storage of trunk ? storages : []) {
      await until('a trunk upload', [tracker, storage], () => storage.upload(Buffer.from('ready')));
    }
    return cluster;
  } catch (error) {
    await cluster.close();
    throw error;
  }
}

/** A cluster, and beside each daemon a configured site, which keeps what it was given as `settings`. */
export async function startRealSites(t, options, settings) {
  const cluster = await startRealCluster(options);
  t.teardown(() => cluster.close());
  const port = await freePort(cluster.storages[0].host);
  const sites = cluster.storages.map((storage) => {
    const site = new Site(t);
    site.settings = {
      base_path: site.dir,
      store_path_count: 1,
      store_path0: storage.storePath,
      store_path1: undefined,
      url_have_group_name: true,
      load_fdfs_parameters_from_tracker: true,
      tracker_server: `${cluster.tracker.host}:${cluster.tracker.port}`,
      storage_server_port: storage.port,
      'http.mime_types_filename': site.write('mime.types', 'text/plain txt\n'),
      'http.default_content_type': 'application/octet-stream',
      'edge.listen': `${storage.host}:${port}`,
      'edge.daemon_host': undefined,
      ...settings,
    };
    site.configure(site.settings);
    return site;
  });
  return { cluster, port, sites };
}

function trackerDefaults(trunk, storageIds) {
  return {
    store_lookup: 2,
    reserved_storage_space: '1MB',
    check_active_interval: 3,
    use_trunk_file: trunk,
    slot_max_size: '1MB',
    trunk_file_size: '4MB',
    use_storage_id: storageIds,
    storage_ids_filename: 'storage_ids.conf',
    id_type_in_filename: storageIds ? 'id' : 'ip',
  };
}

function storageDefaults(storage, tracker) {
  return {
    group_name: GROUP,
    tracker_server: `${tracker.host}:${tracker.port}`,
    client_bind: true,
    // Some releases refuse their own defaults for these two.
    buff_size: '256KB',
    thread_stack_size: '512KB',
    store_path_count: 1,
    store_path0: storage.storePath,
    subdir_count_per_path: 4,
    heart_beat_interval: 1,
    stat_report_interval: 1,
    sync_wait_msec: 10,
    sync_binlog_buff_interval: 1,
  };
}

class RealServer {
  #program;
  #pid;

  constructor(program, clusterDir, host, port) {
    this.#program = program;
    this.host = host;
    this.port = port;
    this.endpoint = { hosts: [host], port };
    this.dir = path.join(clusterDir, host);
    this.configFile = path.join(this.dir, 'server.conf');
    fs.mkdirSync(this.dir);
  }

  configure(settings) {
    const place = { bind_addr: this.host, port: this.port, base_path: this.dir };
    const all = { ...place, work_threads: 1, connect_timeout: 2, sync_log_buff_interval: 1, ...settings };
    const lines = Object.entries(all).map(([key, value]) => `${key} = ${value}\n`);
    fs.writeFileSync(this.configFile, lines.join(''));
  }

  /** Resolves when it answers a ping. */
  async start() {
    const pidFile = path.join(this.dir, 'data', `${path.basename(this.#program)}.pid`);
    fs.rmSync(pidFile, { force: true });
    // Older releases cannot stay in the foreground, so only the pid file says which process to stop.
    await promisify(execFile)(this.#program, [this.configFile], { timeout: WAIT_MS });
    this.#pid = await until('a pid file', [this], () => Number(fs.readFileSync(pidFile, 'utf8')));
    await until('a ping', [this], () => send(this, 111, []));
  }

  /** SIGKILL is a crash: a daemon may then never replicate its last second of uploads. */
  async stop(signal = 'SIGTERM') {
    this.signal(signal);
    await until('an exit', [this], () => !this.#isRunning());
    this.#pid = undefined;
  }

  /** SIGSTOP and SIGCONT make it hang and recover. */
  signal(name) {
    if (this.#isRunning()) process.kill(this.#pid, name);
  }

  log() {
    const file = path.join(this.dir, 'logs', `${path.basename(this.#program).replace('fdfs_', '')}.log`);
    return fs.existsSync(file) ? fs.readFileSync(file, 'utf8') : '';
  }

  // A process that has exited, reaped or not, has an empty command line.
  #isRunning() {
    try {
      return fs.readFileSync(`/proc/${this.#pid}/cmdline`, 'utf8').includes(this.configFile);
    } catch {
      return false;
    }
  }
}

/** Its uploads resolve with the new file's whole id. */
class RealStorage extends RealServer {
  constructor(program, clusterDir, host, port, id, extensionLength) {
    super(program, clusterDir, host, port);
    this.id = id;
    this.extensionLength = extensionLength;
    this.storePath = path.join(this.dir, 'store');
    fs.mkdirSync(this.storePath);
  }

  upload(data, { ext = 'bin', appender = false } = {}) {
    return this.#store(appender ? 23 : 11, [
      Buffer.of(0),
      int64(data.length),
      text(ext, this.extensionLength),
      data,
    ]);
  }

  uploadSlave(masterId, suffix, data, { ext = 'bin' } = {}) {
    const master = logicNameOf(masterId);
    return this.#store(21, [
      int64(master.length),
      int64(data.length),
      text(suffix, 16),
      text(ext, this.extensionLength),
      master,
      data,
    ]);
  }

  async append(id, data) {
    const name = logicNameOf(id);
    await send(this, 24, [int64(name.length), int64(data.length), name, data]);
  }

  async delete(id) {
    await send(this, 12, [text(GROUP, 16), logicNameOf(id)]);
  }

  async #store(command, parts) {
    return `${GROUP}/${(await send(this, command, parts)).toString('latin1', 16)}`;
  }
}

async function untilActive(tracker, storages) {
  const client = new TrackerClient([tracker.endpoint], { connectTimeoutMs: 2000, networkTimeoutMs: 2000 });
  await until('ACTIVE', [tracker, ...storages], async () => {
    const active = (await client.storages(GROUP)).filter(({ state }) => state === 'ACTIVE');
    return storages.every(({ host }) => active.some((member) => member.host === host));
  }).finally(() => client.close());
}

/** Polls until `check` gives something truthy. A failure quotes the logs of `servers`. */
async function until(what, servers, check) {
  let cause;
  for (const deadline = Date.now() + WAIT_MS; Date.now() < deadline; await sleep(50)) {
    try {
      const result = await check();
      if (result) return result;
    } catch (error) {
      cause = error;
    }
  }
  const logs = servers.map((server) => `${server.host}:\n${server.log().slice(-1500)}`);
  throw new Error(`waited in vain for ${what}\n${logs.join('\n')}`, { cause });
}

/** One request on a connection of its own. Resolves with the reply's body. */
async function send({ host, port }, command, parts) {
  const body = Buffer.concat(parts);
  const socket = net.connect({ host, port, signal: AbortSignal.timeout(WAIT_MS) });
  socket.write(Buffer.concat([int64(body.length), Buffer.of(command, 0), body]));
  let reply = Buffer.alloc(0);
  for await (const chunk of socket) {
    reply = Buffer.concat([reply, chunk]);
    if (reply.length < 10 || reply.length < 10 + Number(reply.readBigInt64BE())) continue;
    if (reply[9] !== 0) throw new Error(`${host} answered command ${command} with errno ${reply[9]}`);
    return reply.subarray(10);
  }
  throw new Error(`${host} hung up on command ${command}`);
}

function logicNameOf(id) {
  return Buffer.from(id.slice(GROUP.length + 1));
}
