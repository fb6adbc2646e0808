import fs from 'node:fs';
import path from 'node:path';
import { crc32 } from 'node:zlib';
import { parseFileId, STOCK_EXTENSION_LENGTH } from '../../fastdfs/file-id.js';
import { mintName } from '../../fastdfs/mint.js';
import { SLOT_FIXED_BYTES, slotHeaderFor, trunkFileName, type PackedId } from '../../fastdfs/trunk.js';
import { unixSeconds } from '../../util/time.js';

export interface DemoStore {
  readonly group: string;
  readonly storePath: string;
  /** Each gives the file's id. */
  add(content: Iterable<Buffer> | AsyncIterable<Buffer>, extension: string): Promise<string>;
  /** Makes a trunk file with this one slot. */
  pack(content: Buffer, extension: string): string;
}

/** A new store path, laid out as a storage daemon would. */
export async function createDemoStore(group: string, storePath: string): Promise<DemoStore> {
  const { StoreWriter } = await import('../../api/backend/local-writer.js');
  const trunks = path.join(storePath, 'data', '00', '00');
  fs.mkdirSync(trunks, { recursive: true });
  const writer = new StoreWriter(group, storePath);
  let trunkId = 0;
  return {
    group,
    storePath,
    add: (content, extension) => writer.add(content, { extension }),
    pack(content, extension) {
      const slot = {
        trunkId: ++trunkId,
        offset: 0,
        allocated: SLOT_FIXED_BYTES + STOCK_EXTENSION_LENGTH + 1 + content.length,
      };
      const file = {
        source: '127.0.0.1',
        createdAt: unixSeconds(),
        size: content.length,
        crc32: crc32(content),
      };
      const id = parseFileId(`${group}/M00/00/00/${mintName({ ...file, extension, slot })}`) as PackedId;
      fs.writeFileSync(path.join(trunks, trunkFileName(slot)), Buffer.concat([slotHeaderFor(id), content]));
      return id.text;
    },
  };
}
