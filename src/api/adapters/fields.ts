import type { Config } from '../../config/config.js';
import { badRequest, ExplainedRefusal } from '../../http/refusal.js';
import { type Choice, choiceIn } from '../backend/destination.js';
import type { Hashes } from '../stored-file.js';

/** A request's named values, from its query, form or JSON. An empty one counts as absent, as in a form left blank. */
export class Fields {
  /** `prefix` is what a library puts before its own names: with `flow`, `filename` is sent as `flowFilename`. */
  constructor(
    private readonly values: ReadonlyMap<string, string>,
    private readonly prefix = '',
  ) {}

  entries(): Iterable<[string, string]> {
    return this.values;
  }

  withPrefix(prefix: string): Fields {
    return new Fields(this.values, prefix);
  }

  text(name: string): string | undefined {
    return this.values.get(this.#sentAs(name)) || this.values.get(name) || undefined;
  }

  /** The first of these names that has a value, or else the usual one. */
  nameAmong(usual: string, ...aliases: string[]): string {
    return [usual, ...aliases].find((name) => this.text(name)) ?? usual;
  }

  /** Whether the field has a value that can tell files apart, unlike what JavaScript sends for a missing one. */
  isDistinctive(name: string): boolean {
    return !/^(?:|undefined|null|NaN|0|Invalid Date|\[object \w+\])$/.test(this.text(name) ?? '');
  }

  requiredText(name: string): string {
    return this.text(name) ?? this.#missing(name);
  }

  integer(name: string, min = 0, max = Number.MAX_SAFE_INTEGER): number | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    const value = /^\d+$/.test(text) ? Number(text) : NaN;
    if (value >= min && value <= max) return value;
    const range = max === Number.MAX_SAFE_INTEGER ? `from ${min}` : `from ${min} to ${max}`;
    throw badRequest(`${this.#sentAs(name)} must be a whole number ${range}`);
  }

  requiredInteger(name: string, min?: number, max?: number): number {
    return this.integer(name, min, max) ?? this.#missing(name);
  }

  /** The hash that is claimed under any of these names, in lower case. */
  md5(...names: string[]): string | undefined {
    return this.#hash('an MD5', 32, names);
  }

  sha256(...names: string[]): string | undefined {
    return this.#hash('a SHA-256', 64, names);
  }

  /** What is claimed of the whole file. */
  hashes(): Hashes {
    return { md5: this.md5('md5', 'fileMd5'), sha256: this.sha256('sha256', 'fileSha256') };
  }

  /** What is claimed of the request's own bytes. */
  chunkHashes(): Hashes {
    return { md5: this.md5('chunkMd5'), sha256: this.sha256('chunkSha256') };
  }

  /** The bucket and key folder that the upload asks for. Every protocol's plan needs them. */
  choice({ s3 }: Config): Choice {
    return choiceIn((name) => this.text(name), s3);
  }

  #hash(kind: string, digits: number, names: string[]): string | undefined {
    const claims = new Set<string>();
    for (const name of names) {
      const text = this.text(name);
      if (text === undefined) continue;
      if (!isHex(text, digits)) throw badRequest(`${name} must be ${kind}, as ${digits} hex digits`);
      claims.add(text.toLowerCase());
    }
    if (claims.size > 1) throw new ExplainedRefusal('hash_mismatch', `${names.join(' and ')} differ`);
    return [...claims][0];
  }

  #sentAs(name: string): string {
    return this.prefix ? this.prefix + name[0]!.toUpperCase() + name.slice(1) : name;
  }

  #missing(name: string): never {
    throw badRequest(`${this.#sentAs(name)} is missing`);
  }
}

export function isHex(text: string, digits: number): boolean {
  return text.length === digits && /^[\da-f]+$/i.test(text);
}
