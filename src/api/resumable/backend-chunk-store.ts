import { createCipheriv, randomBytes } from 'node:crypto';
import fs from 'node:fs/promises';
import path from 'node:path';
import { Refusal } from '../../http/refusal.js';
import type { Backend, Content } from '../backend/backend.js';
import { explainFullDisk, type ChunkStore } from './chunk-store.js';

/** The metadata names no owner, so only `admin` can reach a chunk through the API. */
const CHUNK_OBJECT = { extension: 'chunk', metadata: new Map<string, string>() };

/**
 * Keeps chunks in the backend, where every node can reach them. Every file there has a public URL, so each chunk
 * is encrypted with a key that only the state holds. `scratch` is a directory for chunks of unknown size.
 */
export function createBackendChunkStore(backend: Backend, scratch: string): ChunkStore {
  return {
    async write(name, plain, size) {
      const secret = randomBytes(16).toString('base64');
      const bytes = ciphered(plain, secret);
      const put = (content: Content): Promise<string> => backend.put(content, CHUNK_OBJECT);
      const id = await (size === undefined
        ? withKnownSize(bytes, path.join(scratch, name), put)
        : put({ size, bytes }));
      return { id, secret };
    },

    async *read({ id, secret, size }) {
      if (size > 0) yield* ciphered(await backend.read(id!, { offset: 0, length: size }), secret!);
    },

    async remove(files) {
      for (const { id } of files) {
        if (id === undefined) continue;
        await backend.delete(id).catch((error: unknown) => {
          if (!(error instanceof Refusal && error.reason === 'not_found')) throw error;
        });
      }
    },
  };
}

/** Counter mode keeps the size, and is its own inverse. A key is used once, so the counter may start at zero. */
async function* ciphered(bytes: AsyncIterable<Buffer>, secret: string): AsyncIterable<Buffer> {
  const cipher = createCipheriv('aes-128-ctr', Buffer.from(secret, 'base64'), Buffer.alloc(16));
  for await (const part of bytes) yield cipher.update(part);
}

/** A backend needs the size first, so the bytes go to a scratch file. It is unlinked at once, in case of a crash. */
async function withKnownSize<T>(
  bytes: AsyncIterable<Buffer>,
  name: string,
  use: (content: Content) => Promise<T>,
): Promise<T> {
  let file: fs.FileHandle | undefined;
  try {
    file = await fs.open(name, 'wx+', 0o600);
    await fs.unlink(name);
    await fs.writeFile(file, bytes);
    return await use({ size: (await file.stat()).size, bytes: file.createReadStream({ start: 0 }) });
  } catch (error) {
    throw explainFullDisk(error);
  } finally {
    await file?.close();
  }
}
