import { Failure } from './failure.js';
import type { ApiClient, CallOptions } from './api-client.js';
import { oneAtATime } from './hash-lock.js';
import { md5Of } from './hash.js';
import type { Picked } from './picking.js';
import { Speed } from './speed.js';
import type { StoredFile } from './stored-file.js';

const CHUNK_BYTES = 4 * 1024 * 1024;
/** Past this many, chunks grow instead. Their size depends on the file's alone, so that a later visit can resume. */
const MAX_CHUNKS = 10_000;
const CHUNKS_AT_ONCE = 2;

export type State = 'waiting' | 'reading' | 'checking' | 'sending' | 'merging' | 'paused' | 'failed' | 'done';

type Checked =
  | ({ readonly uploaded: true } & StoredFile)
  | { readonly uploaded: false; readonly chunks: readonly number[] };

/** A browser refuses to read a file that has changed since it was picked. */
function bytesIn(part: Blob): Promise<ArrayBuffer> {
  return part.arrayBuffer().catch(() => {
    throw new Failure('unreadable');
  });
}

/** The steps for one file: hash, check, send the chunks that the server lacks, merge. */
export class Upload {
  readonly file: File;
  readonly path: string;
  readonly speed = new Speed();
  state: State = 'waiting';
  bytesRead = 0;
  bytesSent = 0;
  /** What the server had already, when the upload last began. */
  bytesSkipped = 0;
  isInstant = false;
  /** Why it failed, or why it is trying again. */
  problem = '';
  /** Set once it is done. */
  stored: StoredFile | undefined;
  /** Set once it has been read. */
  md5: string | undefined;
  /**
   * Whether the last check or merge stored the file. The server finishes an instant upload or a merge even if the
   * user pauses or removes the upload meanwhile, so the page waits for their answers in any case.
   */
  wasStored = Promise.resolve(false);

  constructor({ file, path }: Picked) {
    [this.file, this.path] = [file, path];
  }

  /** Once `signal` has aborted, the state is the caller's to set. `onSent` is told of bytes as they leave. */
  async run(api: ApiClient, signal: AbortSignal, onSent: (bytes: number) => void): Promise<void> {
    [this.state, this.problem] = ['reading', ''];
    const md5 = (this.md5 ??= await md5Of(this.file, signal, (bytes) => (this.bytesRead = bytes)));
    const options = { signal, onRetry: (problem: string) => (this.problem = problem) };
    const { name, size } = this.file;
    const chunkBytes = Math.max(CHUNK_BYTES, Math.ceil(size / MAX_CHUNKS));
    const totalChunks = Math.max(1, Math.ceil(size / chunkBytes));
    const fields = {
      fileMd5: md5,
      fileName: name,
      fileSize: String(size),
      totalChunks: String(totalChunks),
      ...(this.path.includes('/') && { relativePath: this.path }),
    };

    this.state = 'checking';
    await oneAtATime(md5, async () => {
      signal.throwIfAborted();
      const toTheEnd = { ...options, awaitsAnswer: true };
      const check = api.call<Checked>('GET', `check?${new URLSearchParams(fields)}`, undefined, toTheEnd);
      this.wasStored = check.then(
        ({ uploaded }) => uploaded,
        () => false,
      );
      const checked = await check;
      signal.throwIfAborted();
      // One that was paused while it was being merged is found too, but was not instant.
      const isInstant = checked.uploaded && this.bytesSent === 0;
      let file: StoredFile;
      if (checked.uploaded) file = checked;
      else {
        this.state = 'sending';
        const stored = new Set(checked.chunks);
        const lacking = Array.from({ length: totalChunks }, (_, index) => index)
          .filter((index) => !stored.has(index))
          .map((index) => ({ index, part: this.file.slice(index * chunkBytes, (index + 1) * chunkBytes) }));
        this.bytesSent = this.bytesSkipped = lacking.reduce((rest, { part }) => rest - part.size, size);
        await this.#sendAll(lacking, fields, api, options, onSent);
        this.state = 'merging';
        const merge = api.call<StoredFile>('POST', 'merge', fields, toTheEnd);
        // A merge whose answer was lost, as when a proxy timed out, still goes on.
        this.wasStored = merge.then(
          () => true,
          () => signal.aborted,
        );
        file = await merge;
        signal.throwIfAborted();
      }
      Object.assign(this, { state: 'done', problem: '', stored: file, isInstant, bytesSent: size });
    });
  }

  async #sendAll(
    chunks: { index: number; part: Blob }[],
    fields: Record<string, string>,
    api: ApiClient,
    options: CallOptions,
    onSent: (bytes: number) => void,
  ): Promise<void> {
    const sendEach = async (): Promise<void> => {
      for (let chunk; (chunk = chunks.shift());) {
        const { index, part } = chunk;
        const form = new FormData();
        for (const [name, value] of Object.entries({ ...fields, chunkIndex: String(index) }))
          form.set(name, value);
        // Read here, or a file that has changed would look like a broken connection.
        form.set('filePart', new Blob([await bytesIn(part)]));
        let counted = 0;
        const onProgress = (share: number): void => {
          const more = Math.round(share * part.size) - counted;
          counted += more;
          this.bytesSent += more;
          if (more <= 0) return;
          this.speed.add(more);
          onSent(more);
        };
        await api.call('POST', 'chunk', form, { ...options, onProgress }).catch((error: unknown) => {
          onProgress(0);
          throw error;
        });
        onProgress(1);
        this.problem = '';
      }
    };
    await Promise.all(Array.from({ length: CHUNKS_AT_ONCE }, sendEach));
  }
}
