import { cancelUploads } from './cancel.js';
import { announce } from './dom.js';
import { explain, isProblem } from './failure.js';
import { sizeOf } from './format.js';
import type { ApiClient } from './api-client.js';
import { messages } from './language.js';
import { printable } from './names.js';
import { identityOf, type Picked } from './picking.js';
import { Speed } from './speed.js';
import { Upload } from './upload.js';

/** At two chunks a file, this uses the six connections that a browser opens to one host. */
const FILES_AT_ONCE = 3;

export const isUnderWay = ({ state }: Upload): boolean => !['paused', 'failed', 'done'].includes(state);

const unfinishedHashes = (uploads: readonly Upload[]): Set<string> =>
  new Set(uploads.flatMap(({ md5, state }) => (md5 && state !== 'done' ? [md5] : [])));

/** Every file on the page. It starts the waiting ones, a few at a time. */
export class Queue {
  readonly speed = new Speed();
  readonly #all = new Map<string, Upload>();
  readonly #waiting = new Set<Upload>();
  readonly #running = new Map<Upload, AbortController>();
  #isHeld = true;
  #filesAtOnce = FILES_AT_ONCE;

  constructor(
    private readonly api: ApiClient,
    private readonly maxFileBytes: number,
    private readonly onChange: () => void,
    private readonly onStored: () => void,
  ) {}

  get uploads(): Upload[] {
    return [...this.#all.values()];
  }

  get isBusy(): boolean {
    return this.#running.size > 0;
  }

  /** A file that is given again keeps its row. It is checked afresh unless it is under way. */
  add(files: readonly Picked[]): void {
    for (const picked of files) {
      const known = this.#all.get(identityOf(picked));
      if (known && isUnderWay(known)) continue;
      const upload = new Upload(picked);
      this.#all.set(identityOf(picked), upload);
      this.#enqueue(upload);
    }
    this.#advance();
  }

  /** While the queue is held, as when there is no token, no further file begins. */
  hold(isHeld: boolean): void {
    this.#isHeld = isHeld;
    this.#advance();
  }

  resume(uploads: readonly Upload[]): void {
    for (const upload of uploads) if (['paused', 'failed'].includes(upload.state)) this.#enqueue(upload);
    this.#advance();
  }

  pause(uploads: readonly Upload[]): void {
    for (const upload of uploads.filter(isUnderWay)) {
      this.#stop(upload);
      upload.state = 'paused';
    }
    this.#advance();
  }

  /** Unfinished uploads are cancelled on the server too. Finished files stay there. */
  async remove(uploads: readonly Upload[]): Promise<void> {
    const unfinished = uploads.filter(({ state }) => state !== 'done');
    const wereSending = unfinishedHashes(uploads.filter(({ state }) => state === 'sending'));
    const hashes = unfinishedHashes(uploads);
    for (const upload of uploads) this.#all.delete(identityOf(upload));
    this.pause(uploads);
    // An equal file that is still on the page needs the same chunks.
    for (const md5 of unfinishedHashes(this.uploads)) hashes.delete(md5);
    await cancelUploads(this.api, hashes, wereSending);
    for (const { path, wasStored } of unfinished)
      if (await wasStored) announce(messages.tooLateToCancel(printable(path)));
    if (unfinished.length > 0) this.onStored();
  }

  #enqueue(upload: Upload): void {
    if (upload.file.size > this.maxFileBytes) {
      [upload.state, upload.problem] = ['failed', messages.overLimit(sizeOf(this.maxFileBytes))];
    } else {
      [upload.state, upload.problem] = ['waiting', ''];
      this.#waiting.add(upload);
    }
  }

  #stop(upload: Upload): void {
    this.#waiting.delete(upload);
    this.#running.get(upload)?.abort();
    this.#running.delete(upload);
  }

  #advance(): void {
    for (const upload of this.#waiting) {
      if (this.#isHeld || this.#running.size >= this.#filesAtOnce) break;
      this.#waiting.delete(upload);
      void this.#run(upload);
    }
    if (!this.isBusy) this.#filesAtOnce = FILES_AT_ONCE;
    this.onChange();
  }

  async #run(upload: Upload): Promise<void> {
    const stop = new AbortController();
    this.#running.set(upload, stop);
    const failure = await upload
      .run(this.api, stop.signal, (bytes) => this.speed.add(bytes))
      .catch((error: unknown) => error as Error);
    if (stop.signal.aborted) return;
    this.#stop(upload);
    // The server may have room for this file once the others have finished, so fewer are sent at once.
    const waitsForSpace = isProblem(failure, 'noSpace') && this.isBusy;
    if (waitsForSpace) this.#filesAtOnce = this.#running.size;
    if (waitsForSpace || isProblem(failure, 'noToken')) this.#enqueue(upload);
    else if (failure) [upload.state, upload.problem] = ['failed', explain(failure)];
    else this.onStored();
    this.#advance();
  }
}
