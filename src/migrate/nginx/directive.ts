/** One directive of nginx's configuration, with its includes expanded. */
export interface Directive {
  readonly name: string;
  readonly args: readonly string[];
  readonly file: string;
  readonly line: number;
  /** Empty unless it opens a block. A block of Lua has none. */
  readonly children: Directive[];
  /** Absent for the root, which stands for the whole configuration. */
  readonly parent?: Directive;
}

export class NginxConfigError extends Error {
  readonly code = 'CONFIG_INVALID';
}

export function originOf({ file, line }: Pick<Directive, 'file' | 'line'>): string {
  return `${file}:${line}`;
}

export function childrenNamed(block: Directive, ...names: string[]): Directive[] {
  return block.children.filter(({ name }) => names.includes(name));
}

export function descendantsOf(block: Directive): Directive[] {
  return block.children.flatMap((child) => [child, ...descendantsOf(child)]);
}

/** The block itself, and then each one around it. */
export function scopesOf(block: Directive): Directive[] {
  return block.parent ? [block, ...scopesOf(block.parent)] : [block];
}

/**
 * The directives of these names that apply in a block. A block that has any of them inherits none, as with
 * `add_header` or `allow` and `deny`.
 */
export function inherited(block: Directive, ...names: string[]): Directive[] {
  const own = childrenNamed(block, ...names);
  return own.length > 0 || !block.parent ? own : inherited(block.parent, ...names);
}

/** The directive in force in a block, unless there is none or it says `off`. */
export function enabled(block: Directive, name: string): Directive | undefined {
  const directive = inherited(block, name).at(-1);
  return directive?.args[0] === 'off' ? undefined : directive;
}
