// The benchmark's own store. A set of files is written when a workload first asks for it.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { crc32 } from 'node:zlib';
import { parseFileId } from '../dist/fastdfs/file-id.js';
import { mintName } from '../dist/fastdfs/mint.js';
import { slotHeaderFor, trunkFileName } from '../dist/fastdfs/trunk.js';

export const KB = 1024;
export const MB = 1024 * KB;
export const PEER = '127.0.0.3';

/** Log-normal around 20 KB, from icons to photos of 2 MB. */
function pictureSize() {
  const normal = Math.sqrt(-2 * Math.log(1 - Math.random())) * Math.cos(2 * Math.PI * Math.random());
  return Math.min(2 * MB, Math.max(500, Math.round(20_000 * Math.exp(1.1 * normal))));
}

const SETS = {
  pictures: { count: 60_000, size: pictureSize },
  tiny: { count: 1, size: 4 * KB },
  signed: { count: 1, size: 4 * KB, group: 'private' },
  warm: { count: 5000, size: 16 * KB },
  large: { count: 1, size: MB },
  packed: { count: 5000, size: 16 * KB, packed: true },
  video: { count: 1, size: 1024 * MB },
  lagging: { count: 5000, size: 16 * KB, onPeer: true },
};

const hex = (byte) => (byte & 0xff).toString(16).toUpperCase().padStart(2, '0');

export class BenchStore {
  constructor(dir) {
    this.dir = dir;
    for (const store of ['group1', 'private', 'peer']) fs.mkdirSync(this.dataOf(store), { recursive: true });
  }

  dataOf(store) {
    return path.join(this.dir, store, 'data');
  }

  pathOf(id) {
    const { group, directory, name } = parseFileId(id);
    return path.join(this.dataOf(group), directory, name);
  }

  /** Gives a list of `{ id, size }`. */
  files(name) {
    const list = path.join(this.dir, `${name}.ids`);
    // Ids that lag must be young, so they are never reused.
    if (!fs.existsSync(list) || SETS[name].onPeer) fs.writeFileSync(list, this.#write(SETS[name]).join('\n'));
    return fs
      .readFileSync(list, 'utf8')
      .split('\n')
      .map((id) => ({ id, size: parseFileId(id).size }));
  }

  /** Gives `count` ids that all have this content. They are hard links, so that many cost little. */
  copiesOf(data, count) {
    const fields = {
      source: '127.0.0.1',
      createdAt: 1_700_000_000,
      size: data.length,
      crc32: crc32(data),
      extension: 'jpg',
    };
    const ids = Array.from({ length: count }, () => `group1/M00/FF/FF/${mintName(fields)}`);
    const [first, ...others] = ids.map((id) => this.pathOf(id));
    fs.mkdirSync(path.dirname(first), { recursive: true });
    fs.writeFileSync(first, data);
    for (const file of others) fs.linkSync(first, file);
    return ids;
  }

  /** Reads a set, so that it is in the page cache. */
  pageIn(name) {
    if (SETS[name].packed || SETS[name].onPeer) return;
    const buffer = Buffer.alloc(MB);
    for (const { id } of this.files(name)) {
      const fd = fs.openSync(this.pathOf(id));
      while (fs.readSync(fd, buffer) === buffer.length);
      fs.closeSync(fd);
    }
  }

  #write({ count, size: sizeOf, group = 'group1', packed, onPeer }) {
    const noise = randomBytes(2 * MB);
    const fields = {
      source: onPeer ? PEER : '127.0.0.1',
      createdAt: Math.floor(Date.now() / 1000) - 60,
      extension: 'jpg',
    };
    return Array.from({ length: count }, (_, index) => {
      const size = typeof sizeOf === 'function' ? sizeOf() : sizeOf;
      const block = noise.subarray(0, size);
      block.writeUInt32BE(index);
      const slot = packed ? { trunkId: 1, offset: index * (size + 24), allocated: size + 24 } : undefined;
      // A daemon fills one directory with 100 files before it moves to the next.
      const nth = packed ? 0 : Math.floor(index / 100);
      const directory = `${hex(nth >> 8)}/${hex(nth)}`;
      const name = mintName({ ...fields, size, crc32: crc32(block), slot });
      const id = `${group}/M00/${directory}/${name}`;

      const file = path.join(
        this.dataOf(onPeer ? 'peer' : group),
        directory,
        packed ? trunkFileName(slot) : name,
      );
      fs.mkdirSync(path.dirname(file), { recursive: true });
      if (packed) fs.appendFileSync(file, slotHeaderFor(parseFileId(id)));
      for (let written = 0; written < size; written += block.length) fs.appendFileSync(file, block);
      return id;
    });
  }
}
