import { findSetting } from '../config/keys.js';
import type { Key } from '../config/settings.js';
import { type Directive, originOf } from './nginx/directive.js';

/** One `key = value` of the new file. */
export interface Line {
  readonly key: Key;
  readonly value: string;
  readonly from: readonly Directive[];
}

/** A directive that was not carried over, and that somebody has to decide on. */
export interface Finding {
  readonly directive: Directive;
  readonly advice: string;
  /** Whether going without it could let in a visitor whom nginx refuses. */
  readonly isAccessRule: boolean;
}

export const KEEP_NGINX = 'keep nginx in front for it';

/** Line breaks would start another setting, and the configuration reader drops or trims some other invisible characters. */
export const INVISIBLE = /[\p{C}\p{Zl}\p{Zp}]/u;

/** Collects what becomes of each directive. */
export class Plan {
  readonly lines: Line[] = [];
  /** Differences that need no decision. */
  readonly notes = new Set<string>();
  /** The names of the directives that were ignored, because they do not affect stored files. */
  readonly passedOver = new Set<string>();
  readonly #findings = new Map<Directive, Finding>();

  get findings(): Finding[] {
    return [...this.#findings.values()].sort(
      ({ directive: a }, { directive: b }) => a.file.localeCompare(b.file) || a.line - b.line,
    );
  }

  get lacksAccessRule(): boolean {
    return this.findings.some(({ isAccessRule }) => isAccessRule);
  }

  sets(key: Key): boolean {
    return this.lines.some((line) => line.key === key);
  }

  list(directive: Directive, advice: string): void {
    if (!this.#findings.has(directive))
      this.#findings.set(directive, { directive, advice, isAccessRule: false });
  }

  listAccessRule(directive: Directive, advice: string): void {
    if (!this.#findings.get(directive)?.isAccessRule)
      this.#findings.set(directive, { directive, advice, isAccessRule: true });
  }

  note(directive: Directive, text: string): void {
    this.notes.add(`${originOf(directive)}: ${text}`);
  }

  /** Gives the line for a setting. If the value is not valid for it, this gives no line and lists the directive. */
  lineFor(key: Key, value: string | number | undefined, ...from: Directive[]): Line[] {
    if (value !== undefined && accepts(key, String(value))) return [{ key, value: String(value), from }];
    this.list(from[0]!, `${key} takes ${findSetting(key)!.type.expected}; set it by hand`);
    return [];
  }

  /**
   * fdfs-edge has one value of a setting, where nginx has one for each block. This adds the lines of the first block,
   * and gives `onConflict` each directive that makes another block differ.
   */
  addCommon(
    blocks: readonly Directive[],
    read: (block: Directive) => Line[],
    onConflict: (directive: Directive) => void,
  ): void {
    const [first = [], ...others] = blocks.map(read);
    this.lines.push(...first);
    const lacking = (lines: Line[], among: Line[]): Line[] =>
      lines.filter((line) => !among.some(({ key, value }) => key === line.key && value === line.value));
    for (const other of others) {
      const own = lacking(other, first);
      for (const { from } of own.length > 0 ? own : lacking(first, other)) onConflict(from[0]!);
    }
  }
}

export function accepts(key: Key, value: string): boolean {
  if (value === '' || value !== value.trim() || INVISIBLE.test(value)) return false;
  return findSetting(key)!.type.parse(value, { bytes: Buffer.from(value), directory: '/' }) !== undefined;
}
