import fs from 'node:fs';
import path from 'node:path';
import { pipeline } from 'node:stream/promises';
import { crc32 } from 'node:zlib';
import { parseFileId } from '../../fastdfs/file-id.js';
import { mintName, type NewFile } from '../../fastdfs/mint.js';
import { SLOT_HEADER_BYTES, slotHeaderFor, trunkFileName, type PackedId } from '../../fastdfs/trunk.js';
import { unixSeconds } from '../../util/time.js';

/** Writes files as a storage daemon would lay them out and name them. */
export class DemoStore {
  readonly #directory: string;
  #trunkBytes = 0;

  constructor(
    readonly group: string,
    readonly storePath: string,
  ) {
    this.#directory = path.join(storePath, 'data', '00', '00');
    fs.mkdirSync(this.#directory, { recursive: true });
  }

  /** Gives the file's id. */
  async add(content: Iterable<Buffer> | AsyncIterable<Buffer>, extension: string): Promise<string> {
    // The name holds the size and the CRC, which are known only at the end.
    const incoming = path.join(this.#directory, 'incoming');
    const file = { size: 0, crc32: 0, extension };
    async function* measured(): AsyncIterable<Buffer> {
      for await (const chunk of content) {
        file.size += chunk.length;
        file.crc32 = crc32(chunk, file.crc32);
        yield chunk;
      }
    }
    await pipeline(measured, fs.createWriteStream(incoming));
    const id = this.#idFor(file);
    fs.renameSync(incoming, path.join(this.#directory, path.basename(id)));
    return id;
  }

  /** Appends a small file to the trunk file, and gives its id. */
  pack(content: Buffer, extension: string): string {
    const slot = { trunkId: 1, offset: this.#trunkBytes, allocated: SLOT_HEADER_BYTES + content.length };
    const id = this.#idFor({ size: content.length, crc32: crc32(content), extension, slot });
    const header = slotHeaderFor(parseFileId(id) as PackedId);
    fs.appendFileSync(path.join(this.#directory, trunkFileName(slot)), Buffer.concat([header, content]));
    this.#trunkBytes += slot.allocated;
    return id;
  }

  #idFor(file: Omit<NewFile, 'source' | 'createdAt'>): string {
    return `${this.group}/M00/00/00/${mintName({ ...file, source: '127.0.0.1', createdAt: unixSeconds() })}`;
  }
}
