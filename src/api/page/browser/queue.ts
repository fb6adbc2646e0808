import { TokenNeeded, type Gateway } from './gateway.js';
import { identityOf, type Picked } from './picking.js';
import { Speed } from './speed.js';
import { Upload } from './upload.js';
import { sizeOf } from './words.js';

/** With two chunks of each, these are the six connections that a browser opens to one host. */
const FILES_AT_ONCE = 3;

export const isUnderWay = ({ state }: Upload): boolean => !['paused', 'failed', 'done'].includes(state);

/** Every file on the page, and whose turn it is. */
export class Queue {
  readonly speed = new Speed();
  readonly #all = new Map<string, Upload>();
  readonly #waiting = new Set<Upload>();
  readonly #running = new Map<Upload, AbortController>();
  #isHeld = true;

  constructor(
    private readonly gateway: Gateway,
    private readonly maxFileBytes: number,
    private readonly onChange: () => void,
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

  /** While held, as for want of a token, no further file begins. */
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

  /** From the page only. The server keeps finished files, and lets unfinished ones expire. */
  remove(uploads: readonly Upload[]): void {
    for (const upload of uploads) this.#all.delete(identityOf(upload));
    this.pause(uploads);
  }

  #enqueue(upload: Upload): void {
    if (upload.file.size > this.maxFileBytes) {
      [upload.state, upload.problem] = [
        'failed',
        `the server takes files of up to ${sizeOf(this.maxFileBytes)}`,
      ];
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
      if (this.#isHeld || this.#running.size === FILES_AT_ONCE) break;
      this.#waiting.delete(upload);
      void this.#run(upload);
    }
    this.onChange();
  }

  async #run(upload: Upload): Promise<void> {
    const stop = new AbortController();
    this.#running.set(upload, stop);
    const failure = await upload
      .run(this.gateway, stop.signal, (bytes) => this.speed.add(bytes))
      .catch((error: unknown) => error as Error);
    if (stop.signal.aborted) return;
    this.#stop(upload);
    if (failure instanceof TokenNeeded) this.#enqueue(upload);
    else if (failure) [upload.state, upload.problem] = ['failed', failure.message];
    this.#advance();
  }
}
