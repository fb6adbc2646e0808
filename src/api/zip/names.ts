// Names a zip's entries so that on Linux, macOS and Windows none overwrites another or lands outside the folder.
import { truncate } from '../files/names.js';

/** Most disks allow 255 bytes. The rest is room for a number. */
const MAX_SEGMENT_BYTES = 240;
const EXTENSION = /(?<=.)\.[^.]{1,16}$/u;

/** What Windows forbids, and the marks that make `exe.jpg` out of `gpj.exe`. A colon would name a drive or a stream. */
const UNSAFE = /[\p{Cc}\p{Cs}<>:"/\\|?*\u202a-\u202e\u2066-\u2069]/gu;
const WINDOWS_DEVICE = /^(?=(?:con|prn|aux|nul|conin\$|conout\$|(?:com|lpt)[\d¹²³]) *(?:\.|$))/i;

function split(segment: string): [stem: string, extension: string] {
  const at = segment.search(EXTENSION);
  return at < 0 ? [segment, ''] : [segment.slice(0, at), segment.slice(at)];
}

function shortened(segment: string): string {
  if (Buffer.byteLength(segment) <= MAX_SEGMENT_BYTES) return segment;
  const [stem, extension] = split(segment);
  return truncate(stem, MAX_SEGMENT_BYTES - Buffer.byteLength(extension)) + extension;
}

/** Windows drops final dots and spaces, which would make `..` out of `.. `. */
export const safeSegment = (segment: string): string =>
  shortened(segment.replace(UNSAFE, '_')).replace(/[. ]$/, '_').replace(WINDOWS_DEVICE, '_');

function safeSegments(name: string): string[] {
  const segments = name.split(/[/\\]/).filter((segment) => !['', '.', '..'].includes(segment));
  return segments.length > 0 ? segments.map(safeSegment) : ['file'];
}

/** Equal for names that a file system may treat as the same. */
const folded = (segment: string): string => segment.toLowerCase().toUpperCase().normalize('NFD');

/** Gives out each name once. The first to ask keeps it, and the next gets `name (2).ext`. */
export class Names {
  // Keys begin with the number of the parent directory, so that a deep path costs no more than its length.
  /** For each name in use, the last number that was put after it. */
  readonly #taken = new Map<string, number>();
  readonly #directories = new Map<string, { readonly number: number; readonly segment: string }>();

  /** Files and directories. */
  get count(): number {
    return this.#taken.size;
  }

  claim(name: string): string {
    const segments = safeSegments(name);
    const file = segments.pop()!;
    let parent = 0;
    const path = segments.map((wanted) => {
      const key = `${parent}/${folded(wanted)}`;
      const directory = this.#directories.get(key) ?? {
        number: this.#directories.size + 1,
        segment: this.#unused(parent, [wanted, '']),
      };
      this.#directories.set(key, directory);
      parent = directory.number;
      return directory.segment;
    });
    return [...path, this.#unused(parent, split(file))].join('/');
  }

  #unused(parent: number, [stem, extension]: [string, string]): string {
    const keyOf = (segment: string): string => `${parent}/${folded(segment)}`;
    let segment = stem + extension;
    const wanted = keyOf(segment);
    let number = this.#taken.get(wanted) ?? 1;
    while (this.#taken.has(keyOf(segment))) segment = `${stem} (${++number})${extension}`;
    this.#taken.set(keyOf(segment), 1).set(wanted, number);
    return segment;
  }
}
