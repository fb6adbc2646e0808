// What the commands print, and how they report a failure.
import { describeFailure } from '../config/files.js';
import { hasCode } from '../fastdfs/client/errors.js';
import { codeOf, messageOf } from '../util/errors.js';
import { UsageError } from './usage.js';

/** Resolves once stdout has taken it. Unlike `console.log`, it rejects if that cannot be done. */
export function toStdout(data: string | Buffer): Promise<void> {
  // The stream reports a failure twice, and the second time would end the process.
  process.stdout.off('error', ignore).on('error', ignore);
  return new Promise((resolve, reject) =>
    process.stdout.write(data, (error) => (error ? reject(error) : resolve())),
  );
}

export function failure(subject: string, error: unknown): UsageError {
  return new UsageError(`${printable(subject)}: ${reasonOf(error)}`);
}

function reasonOf(error: unknown): string {
  if (hasCode(error, 'NOT_FOUND') && error.status !== undefined)
    return 'there is no such file in the cluster';
  const isSystemError = error instanceof Error && 'syscall' in error && codeOf(error) !== undefined;
  return isSystemError ? describeFailure(error) : messageOf(error);
}

/** Replaces control characters, so that text from a file name or another server cannot steer the terminal. */
export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, '?');
}

function ignore(): void {}
