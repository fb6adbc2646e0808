import { Failure } from './failure.js';
import type { HashMessage } from './hash-worker.js';

/** Starting a worker costs more than hashing a small file. */
const idle: Worker[] = [];

export function md5Of(file: File, signal: AbortSignal, onRead: (bytes: number) => void): Promise<string> {
  const worker = idle.pop() ?? new Worker(new URL('hash-worker.js', import.meta.url), { type: 'module' });
  return new Promise((resolve, reject) => {
    const fail = (error: Error): void => {
      signal.removeEventListener('abort', onAbort);
      worker.terminate();
      reject(error);
    };
    const onAbort = (): void => fail(signal.reason as Error);
    signal.addEventListener('abort', onAbort);
    worker.onerror = () => fail(new Failure('script'));
    worker.onmessage = ({ data: message }: MessageEvent<HashMessage>) => {
      if ('read' in message) return onRead(message.read);
      if ('isUnreadable' in message) return fail(new Failure('unreadable'));
      signal.removeEventListener('abort', onAbort);
      idle.push(worker);
      resolve(message.md5);
    };
    worker.postMessage(file);
  });
}
