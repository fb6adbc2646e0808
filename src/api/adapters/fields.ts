import type { Config } from '../../config/config.js';
import { badRequest, ExplainedRefusal } from '../../http/refusal.js';
import { type Choice, choiceIn } from '../backend/destination.js';

/** A request's named values, from its query, form or JSON. An empty one counts as absent, as in a form left blank. */
export class Fields {
  /** `prefix` is what a library puts before its own names: with `flow`, `filename` is sent as `flowFilename`. */
  constructor(
    private readonly values: ReadonlyMap<string, string>,
    private readonly prefix = '',
  ) {}

  withPrefix(prefix: string): Fields {
    return new Fields(this.values, prefix);
  }

  text(name: string): string | undefined {
    return this.values.get(this.#sentAs(name)) || this.values.get(name) || undefined;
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
    const claims = new Set<string>();
    for (const name of names) {
      const text = this.text(name);
      if (text === undefined) continue;
      if (!looksLikeMd5(text)) throw badRequest(`${name} must be an MD5, as 32 hex digits`);
      claims.add(text.toLowerCase());
    }
    if (claims.size > 1) throw new ExplainedRefusal('hash_mismatch', `${names.join(' and ')} differ`);
    return [...claims][0];
  }

  requiredMd5(name: string, ...aliases: string[]): string {
    return this.md5(name, ...aliases) ?? this.#missing(name);
  }

  /** The bucket and key folder that the upload asks for. Every protocol's plan needs them. */
  choice({ s3 }: Config): Choice {
    return choiceIn((name) => this.text(name), s3);
  }

  #sentAs(name: string): string {
    return this.prefix ? this.prefix + name[0]!.toUpperCase() + name.slice(1) : name;
  }

  #missing(name: string): never {
    throw badRequest(`${this.#sentAs(name)} is missing`);
  }
}

export function looksLikeMd5(text: string): boolean {
  return /^[\da-f]{32}$/i.test(text);
}
