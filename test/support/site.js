// A scratch storage node: store paths on disk, and the product serving them on loopback.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { crc32 } from 'node:zlib';
import { parseFileId } from '../../dist/fastdfs/file-id.js';
import { mintName } from '../../dist/fastdfs/mint.js';
import { slotHeaderFor } from '../../dist/fastdfs/trunk.js';
import { startServer } from '../../dist/index.js';
import { clientFor, eventually } from './client.js';

export const SECRET = 'test#secret';
export const TOKENS_ON = { 'http.anti_steal.check_token': true, 'http.anti_steal.secret_key': SECRET };
export const now = () => Math.floor(Date.now() / 1000);

/** A file named as a daemon would name it. Nothing is written. */
export function mint({
  data = randomBytes(3000),
  group = 'group1',
  store = 'M00',
  age = 60,
  ...fields
} = {}) {
  data = Buffer.from(data);
  const defaults = {
    source: '127.0.0.1',
    createdAt: now() - age,
    size: data.length,
    crc32: crc32(data),
    extension: 'bin',
  };
  return { id: `${group}/${store}/00/0A/${mintName({ ...defaults, ...fields })}`, data };
}

export class Site {
  dir = fs.mkdtempSync(path.join(os.tmpdir(), 'fdfs-edge-test-'));
  conf = path.join(this.dir, 'mod_fastdfs.conf');
  logFile = path.join(this.dir, 'edge.log');
  cleanups = [];
  #trunkBytes = 0;

  constructor(t) {
    for (const store of ['store0', 'store1'])
      fs.mkdirSync(path.join(this.dir, store, 'data'), { recursive: true });
    t.teardown(async () => {
      for (const cleanup of this.cleanups.reverse()) await cleanup();
      fs.rmSync(this.dir, { recursive: true, force: true });
    });
  }

  pathOf(id) {
    const [, store, ...rest] = id.split('/');
    return path.join(this.dir, `store${parseInt(store.slice(1), 16)}`, 'data', ...rest);
  }

  write(name, data) {
    const file = path.resolve(this.dir, name);
    fs.mkdirSync(path.dirname(file), { recursive: true });
    fs.writeFileSync(file, data);
    return file;
  }

  add(options) {
    return this.put(mint(options));
  }

  put(file) {
    return { ...file, path: this.write(this.pathOf(file.id), file.data) };
  }

  /** A file of zeros that takes no disk space. */
  addSparse(size) {
    const file = this.add({ data: '', size });
    fs.truncateSync(file.path, size);
    return file;
  }

  /** Adds a file to the trunk file. `type` is the slot's first byte. */
  pack({ data = randomBytes(3000), type = 'F', ...options } = {}) {
    const slot = { trunkId: 1, offset: this.#trunkBytes, allocated: 24 + data.length };
    const file = mint({ data, slot, ...options });
    const header = slotHeaderFor(parseFileId(file.id)).fill(type, 0, 1);
    const trunk = this.pathOf('group1/M00/00/0A/000001');
    fs.mkdirSync(path.dirname(trunk), { recursive: true });
    fs.appendFileSync(trunk, Buffer.concat([header, file.data]));
    this.#trunkBytes += slot.allocated;
    return { ...file, path: trunk, free: () => overwrite(trunk, slot.offset, Buffer.alloc(24)) };
  }

  /** Copies a store that a real daemon wrote, and gives its manifest. */
  copyFixture(name) {
    const from = new URL(`../fixtures/stores/${name}/`, import.meta.url);
    fs.cpSync(from, this.dir, { recursive: true });
    const manifest = JSON.parse(fs.readFileSync(new URL('manifest.json', from)));
    for (const { link, target } of manifest.links)
      fs.symlinkSync(path.join(this.dir, target), path.join(this.dir, link));
    return manifest;
  }

  configure(settings = {}, tail = '') {
    const all = {
      group_name: 'group1',
      store_path_count: 2,
      store_path0: 'store0',
      store_path1: 'store1',
      log_filename: this.logFile,
      'edge.listen': '127.0.0.1:0',
      'edge.daemon_host': 'none',
      ...settings,
    };
    const lines = Object.entries(all).flatMap(([key, value]) =>
      [value ?? []].flat().map((item) => `${key} = ${item}\n`),
    );
    return this.write(this.conf, lines.join('') + tail);
  }

  /** Serves in this process. */
  async serve(settings, tail) {
    const server = await startServer({ configFile: this.configure(settings, tail) });
    this.cleanups.push(() => server.close(0));
    return {
      ...clientFor(server.url),
      close: server.close,
      admin: server.adminUrl && clientFor(server.adminUrl),
    };
  }

  logLines() {
    const text = fs.existsSync(this.logFile) ? fs.readFileSync(this.logFile, 'utf8') : '';
    return text
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  }

  /** Waits for a log line that matches. */
  logged(pattern) {
    const matches = (line) => pattern.test(JSON.stringify(line));
    return eventually(
      () => this.logLines().find(matches),
      () => `${pattern} in ${JSON.stringify(this.logLines(), null, 1)}`,
    );
  }

  /** This process's descriptors on files of the site's stores. Linux only. */
  openFiles() {
    const targetOf = (fd) => {
      try {
        return fs.readlinkSync(`/proc/self/fd/${fd}`);
      } catch {
        return ''; // Closed since it was listed.
      }
    };
    return fs
      .readdirSync('/proc/self/fd')
      .map(targetOf)
      .filter((file) => file.startsWith(`${this.dir}/store`));
  }
}

export function overwrite(file, position, bytes) {
  const fd = fs.openSync(file, 'r+');
  fs.writeSync(fd, bytes, 0, bytes.length, position);
  fs.closeSync(fd);
}

export const NEEDS_PROC = { skip: !fs.existsSync('/proc/self/fd') && 'needs /proc' };

const WAYS = {
  'in the lane': {},
  'in node:http': { 'edge.fast_lane': false },
  'with no native part': { 'edge.sendfile': false },
};

/** Runs `body` as a subtest for each way of serving, giving it the settings that choose that one. */
export function inEveryWay(t, title, body, options = {}) {
  for (const [way, settings] of Object.entries(WAYS))
    t.test(`${title}, ${way}`, { ...options }, (t) => body(t, settings));
}
