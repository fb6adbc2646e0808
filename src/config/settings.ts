import type { Entry, Section } from './ini.js';
import { findSetting, OUR_KEY } from './keys.js';
import type { Problems } from './problems.js';
import type { SETTINGS } from './table.js';
import type { Setting } from './setting.js';
import type { ValueType } from './values.js';

type Table = typeof SETTINGS & Record<`store_path${number}`, typeof SETTINGS.store_pathN>;
export type Key = keyof Table;
/** A setting with a default always has a value. */
type Value<K extends Key> = Table[K] extends { type: ValueType<infer T> }
  ? T | (Table[K] extends { default: string } ? never : undefined)
  : never;

type Severity = 'error' | 'warn';

const MAX_QUOTED_LENGTH = 200;

/**
 * The typed values of the global section or of one `[groupN]`.
 * A value that cannot be understood is reported and reads as its default, so that checking can go on.
 */
export class Settings {
  readonly #values = new Map<string, unknown>();
  readonly #invalid = new Set<string>();
  readonly #groups: Settings[] = [];

  /** `section.entries` are in rising order of rank. Relative paths start at `directory`. */
  constructor(
    private readonly section: Section,
    private readonly directory: string,
    readonly problems: Problems,
    private readonly global?: Settings,
  ) {
    // Our own keys are checked even if they end up unused, or they would fail on the day that they come into use.
    for (const key of this.#knownKeys()) if (OUR_KEY.test(key)) this.get(key);
  }

  forGroup(section: Section): Settings {
    const group = new Settings(section, this.directory, this.problems, this);
    this.#groups.push(group);
    return group;
  }

  /**
   * Checks the keys that nothing has read, so call it last.
   * A working site may have any value there, so a bad one is a warning.
   */
  checkUnused(): void {
    for (const key of this.#knownKeys()) this.getOrDefault(key);
    for (const group of this.#groups) group.checkUnused();
  }

  /** The keys written here, known or not. */
  keys(): Set<string> {
    return new Set(this.section.entries.map((entry) => entry.key));
  }

  get<K extends Key>(key: K): Value<K> {
    return this.#ownerOf(key).#value(key, 'error') as Value<K>;
  }

  /** For a value that the module would not have read, and that we can do without: a bad one is only a warning. */
  getOrDefault<K extends Key>(key: K): Value<K> {
    return this.#ownerOf(key).#value(key, 'warn') as Value<K>;
  }

  /** Whether the value has been refused already, so that its consequences need no report of their own. */
  isInvalid(key: Key): boolean {
    this.get(key);
    return this.#ownerOf(key).#invalid.has(key);
  }

  /** The line, variable or flag that decides a setting. */
  entry(key: Key): Entry | undefined {
    return this.#ownerOf(key).#entriesOf(key).at(-1);
  }

  error(key: Key, message: string): void {
    this.problems.error(...this.#describe(key, message));
  }

  warn(key: Key, message: string): void {
    this.problems.warn(...this.#describe(key, message));
  }

  #knownKeys(): Key[] {
    return [...this.keys()].filter((key): key is Key => {
      const setting = findSetting(key);
      return setting !== undefined && (!this.global || setting.perGroup !== undefined);
    });
  }

  #value(key: Key, severity: Severity): unknown {
    if (!this.#values.has(key)) this.#values.set(key, this.#parse(key, severity));
    return this.#values.get(key);
  }

  #describe(key: Key, message: string): [origin: string, message: string] {
    const entry = this.entry(key);
    return entry
      ? [entry.origin, `${quote(entry, settingOf(key))}: ${message}`]
      : [this.section.origin, `${key} is not set: ${message}`];
  }

  #ownerOf(key: Key): Settings {
    const { perGroup } = settingOf(key);
    const isOwn = perGroup === 'own' || (perGroup === 'inherits' && this.#entriesOf(key).length > 0);
    return isOwn ? this : (this.global ?? this);
  }

  /** The entries in force: the last, or for a key that repeats, all that have the highest-ranking `givenBy`. */
  #entriesOf(key: Key): Entry[] {
    const { alias, repeats } = settingOf(key);
    const named = (name?: string): Entry[] => this.section.entries.filter((entry) => entry.key === name);
    const entries = [...named(alias), ...named(key)];
    return repeats ? entries.filter(({ givenBy }) => givenBy === entries.at(-1)?.givenBy) : entries.slice(-1);
  }

  #parse(key: Key, severity: Severity): unknown {
    const setting = settingOf(key);
    const read = (text: string, bytes: Buffer): unknown =>
      setting.type.parse(text, { bytes, directory: this.directory });

    const values = this.#entriesOf(key).flatMap((entry) => {
      if (entry.text === '' || (setting.zeroIsDefault && Number(entry.text) <= 0)) return [];
      const value = read(entry.text, entry.bytes);
      if (value !== undefined) return [value];
      this.#invalid.add(key);
      const hint =
        /\s#/.test(entry.text) && !setting.type.secret ? '; a comment needs a line of its own' : '';
      const outcome = severity === 'warn' ? '. It is ignored, since it is not needed here' : '';
      this.problems[severity](
        entry.origin,
        `${quote(entry, setting)}: expected ${setting.type.expected}${hint}${outcome}`,
      );
      return [];
    });
    if (values.length > 0) return setting.repeats ? values.flat() : values[0];
    return setting.default === undefined ? undefined : read(setting.default, Buffer.from(setting.default));
  }
}

function settingOf(key: Key): Setting {
  return findSetting(key)!;
}

function quote({ key, text }: Entry, setting: Setting): string {
  if (setting.type.secret) return key;
  // A lost line break can put a secret's line inside another value.
  const shown = text
    .replace(/(secret_key|secret|session_token|access_key|header_value).*/s, '$1…')
    .slice(0, MAX_QUOTED_LENGTH);
  return `${key} = ${JSON.stringify(shown)}`;
}
