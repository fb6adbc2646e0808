/** The configuration cannot be used. No problem quotes a secret. */
export class ConfigError extends Error {
  override readonly name = 'ConfigError';
  readonly code = 'CONFIG_INVALID';
  readonly problems: string[];

  constructor(problems: string[]) {
    const count = problems.length === 1 ? 'a problem' : `${problems.length} problems`;
    super([`The configuration has ${count}:`, ...problems].join('\n  '));
    this.problems = problems;
  }
}

/** Collects what is wrong, so that one run reports everything. An origin is `file:line`, a variable or a flag. */
export class Problems {
  // Sets, because a value that several groups inherit is checked for each of them.
  readonly #errors = new Set<string>();
  readonly #warnings = new Set<string>();

  get hasErrors(): boolean {
    return this.#errors.size > 0;
  }

  get warnings(): string[] {
    return [...this.#warnings];
  }

  error(origin: string, message: string): void {
    this.#errors.add(`${origin}: ${message}`);
  }

  warn(origin: string, message: string): void {
    this.#warnings.add(`${origin}: ${message}`);
  }

  toError(): ConfigError {
    return new ConfigError([...this.#errors]);
  }
}
