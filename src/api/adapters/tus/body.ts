import type { Request } from '../../../http/request.js';
import { bytesOf } from '../../http/body.js';

/** A request's body as the library wants it. Nothing is read before it is asked for. */
export class TusBody {
  readonly stream: ReadableStream<Buffer>;
  /** Why it was cut short. */
  failure: Error | undefined;

  constructor(request: Request) {
    let buffers: AsyncIterator<Buffer> | undefined;
    const pull = async (controller: ReadableStreamDefaultController<Buffer>): Promise<void> => {
      try {
        const next = await (buffers ??= bytesOf(request)[Symbol.asyncIterator]()).next();
        if (!next.done) return controller.enqueue(next.value);
      } catch (error) {
        // An error would make the library drop what it has not written. An early end makes it keep that.
        this.failure = error as Error;
      }
      controller.close();
    };
    this.stream = new ReadableStream({ pull }, { highWaterMark: 0 });
  }
}
