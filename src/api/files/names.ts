// What clients call their files. None of it ever becomes a path on disk.
import type { ApiRules } from '../../config/opt-in/api.js';
import { badRequest, ExplainedRefusal } from '../../http/refusal.js';

/** For a name, and also for a whole path. */
export const MAX_PATH_BYTES = 1024;

/** Old browsers send the whole path as a file's name. */
export function baseName(name: string): string {
  return name.slice(Math.max(name.lastIndexOf('/'), name.lastIndexOf('\\')) + 1);
}

/**
 * Undefined for a file that is in no folder. For such a file Uppy sends the text `null`, a `FormData` that was given
 * no value sends `undefined`, and Resumable.js and its forks send the name.
 */
export function folderPathOf(relativePath: string | undefined, name?: string): string | undefined {
  return [name, '', 'null', 'undefined'].includes(relativePath) ? undefined : relativePath;
}

export function checkName(name: string): void {
  checkText(name, 'name');
}

export function checkPath(path: string): void {
  checkText(path, 'path');
  if (path.includes('\\')) throw badRequest('the path has a backslash; folders are separated by /');
  if (/^(?:\/|[a-z]:\/)/i.test(path)) throw badRequest('the path must be relative');
  if (path.split('/').some((segment) => /^\.{0,2}$/.test(segment)))
    throw badRequest('the path has a segment that is empty, "." or ".."');
}

/** A folder as a client names it, without a final slash. The top level is the empty string. @throws Refusal */
export function parseFolder(text: string): string {
  const folder = text.replace(/\/$/, '');
  if (folder !== '') checkPath(folder);
  return folder;
}

/** The longest start of `text` that fits in `maxBytes` of UTF-8. */
export function truncate(text: string, maxBytes: number): string {
  return text.slice(0, new TextEncoder().encodeInto(text, new Uint8Array(maxBytes)).read);
}

/** A dot would give the id a second extension, and `NAME-m` is where FastDFS keeps a file's metadata. */
export function checkSlaveSuffix(suffix: string): void {
  if (!/^[\w-]{1,16}$/.test(suffix) || suffix.endsWith('-m'))
    throw badRequest('suffix must be 1 to 16 of A-Z a-z 0-9 _ -, and not end in -m');
}

/** The extension for a new id. Empty unless it has only letters, digits and `_`, which are safe on every system. */
export function extensionOf(name: string): string {
  return /\.(\w+)$/.exec(asWindowsSaves(name))?.[1] ?? '';
}

export function checkExtension(name: string, { allowedExtensions, deniedExtensions }: ApiRules): void {
  const saved = asWindowsSaves(name);
  const isItsExtension = (extension: string): boolean => saved.toLowerCase().endsWith(`.${extension}`);
  const denied = deniedExtensions.find(isItsExtension);
  if (denied)
    throw new ExplainedRefusal('extension', `.${denied} files are refused (edge.api.denied_extensions)`);
  if (allowedExtensions && !allowedExtensions.some(isItsExtension)) {
    const list = allowedExtensions.map((extension) => `.${extension}`).join(', ');
    throw new ExplainedRefusal(
      'extension',
      `the name must end in one of ${list} (edge.api.allowed_extensions)`,
    );
  }
}

/** Windows saves `x.php.`, `x.php ` and `x.php::$DATA` as `x.php`. */
function asWindowsSaves(name: string): string {
  return name.replace(/(?:::\$DATA)?[.\s]*$/i, '').replace(/[.\s]+$/, '');
}

function checkText(text: string, what: string): void {
  if (Buffer.byteLength(text) > MAX_PATH_BYTES)
    throw badRequest(`the ${what} is over ${MAX_PATH_BYTES} bytes`);
  if (/[\p{Cc}\p{Cs}]/u.test(text)) throw badRequest(`the ${what} has a control character or broken Unicode`);
}
