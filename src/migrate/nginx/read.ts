import fs from 'node:fs';
import path from 'node:path';
import { describeFailure, readText } from '../../config/files.js';
import { codeOf } from '../../util/errors.js';
import { type Directive, NginxConfigError, originOf, scopesOf } from './directive.js';
import { parse, type Statement } from './parse.js';

export interface NginxConfig {
  readonly root: Directive;
  /** The base of relative paths in includes and certificates. */
  readonly directory: string;
  /** The base of relative paths in `root`, `alias` and logs. */
  readonly prefix: string;
  /** Whether the file was one that nginx.conf includes, and so lacks the `http` block. */
  readonly isFragment: boolean;
  /** Includes by a pattern whose directory does not exist. nginx allows them. */
  readonly emptyIncludes: readonly Directive[];
}

const MAX_FILES = 4096;
const MAX_DEPTH = 128;
const FRAGMENT_DIRECTORY = /^(?:.+\.d|sites-.+|vhosts?|servers|snippets)$/;
/** Files that come with nginx and hold no rules. A copied configuration often lacks them. */
const STOCK_FILE = /^(?:mime\.types|fastcgi\.conf|(?:fastcgi|uwsgi|scgi|proxy)_params)$/;

/** Reads a configuration and all that it includes. `prefix` is nginx's `-p`, and is guessed if absent. */
export function readNginxConfig(given: string, prefix?: string): NginxConfig {
  const file = path.resolve(given);
  const statements = parseFile(file, file);
  const has = (name: string): boolean => statements.some(({ words }) => words[0] === name);
  const isFragment = !has('http') && (has('server') || has('location'));

  let directory = path.dirname(file);
  if (isFragment && FRAGMENT_DIRECTORY.test(path.basename(directory))) directory = path.dirname(directory);

  const root: Directive = { name: 'main', args: [], file, line: 1, children: [] };
  const wrap = (name: string, block: readonly Statement[]): Statement[] => [
    { words: [name], line: 1, block },
  ];
  const whole = isFragment
    ? wrap('http', has('server') ? statements : wrap('server', statements))
    : statements;
  const expander = new IncludeExpander(directory);
  expander.expand(whole, root, [file]);

  // Built from source, nginx keeps its files in PREFIX/conf.
  prefix ??= path.basename(directory) === 'conf' ? path.dirname(directory) : directory;
  return { root, directory, prefix: path.resolve(prefix), isFragment, emptyIncludes: expander.emptyIncludes };
}

class IncludeExpander {
  readonly emptyIncludes: Directive[] = [];
  #filesRead = 1;

  constructor(private readonly directory: string) {}

  /** `files` ends with the file of these statements, after those that include it. */
  expand(statements: readonly Statement[], parent: Directive, files: readonly string[]): void {
    for (const { words, line, block = [] } of statements) {
      const [name = '', ...args] = words;
      const directive: Directive = { name, args, file: files.at(-1)!, line, children: [], parent };
      if (name === 'include') {
        this.#include(directive, files);
      } else {
        parent.children.push(directive);
        this.expand(block, directive, files);
      }
    }
  }

  #include(directive: Directive, files: readonly string[]): void {
    const fail = (message: string): never => {
      throw new NginxConfigError(`${originOf(directive)}: ${message}`);
    };
    if (directive.args.length !== 1) fail('include takes one file; is a ";" missing?');
    if (files.length + scopesOf(directive).length > MAX_DEPTH) fail('includes are nested too deeply');
    const pattern = path.resolve(this.directory, directive.args[0]!);
    if (STOCK_FILE.test(path.basename(pattern)) && (!fs.existsSync(pattern) || isApacheTypes(pattern)))
      return;

    let matches = [pattern];
    if (isPattern(directive.args[0]!)) {
      if (!isPattern(path.dirname(pattern)) && !fs.existsSync(path.dirname(pattern)))
        this.emptyIncludes.push(directive);
      try {
        matches = glob(pattern);
      } catch (error) {
        fail(`cannot list ${pattern}: ${describeFailure(error)}`);
      }
    }
    for (const file of matches) {
      if (files.includes(file)) fail(`${file} includes itself`);
      if (++this.#filesRead > MAX_FILES) fail(`that makes more than ${MAX_FILES} files`);
      this.expand(parseFile(file, `${originOf(directive)}: ${file}`), directive.parent!, [...files, file]);
    }
  }
}

function parseFile(file: string, label: string): Statement[] {
  let text: string;
  try {
    text = readText(file);
  } catch (error) {
    throw new NginxConfigError(`${label}: cannot read the file: ${describeFailure(error)}`);
  }
  return parse(text, file);
}

/** If nginx.conf is kept among FastDFS's files, the mime.types beside it is FastDFS's, which has Apache's syntax. */
function isApacheTypes(file: string): boolean {
  try {
    return path.basename(file) === 'mime.types' && !/^[^#\n]*[;{]/m.test(readText(file));
  } catch {
    return false;
  }
}

function isPattern(text: string): boolean {
  return /[*?[]/.test(text);
}

/** As glob(3): sorted, and a wildcard does not match a leading dot. Node 20 has no glob of its own. */
function glob(pattern: string): string[] {
  if (!isPattern(pattern) || fs.existsSync(pattern)) return fs.existsSync(pattern) ? [pattern] : [];
  const name = path.basename(pattern);
  const source = name.replace(/\[(!?)([^\]]+)\]|[^\w]/g, (token, negation?: string, members?: string) => {
    if (members) return `[${negation ? '^' : ''}${members}]`;
    return { '*': '.*', '?': '.' }[token] ?? `\\${token}`;
  });
  const matcher = new RegExp(`^${name.startsWith('.') ? '' : '(?!\\.)'}${source}$`, 's');
  const parent = path.dirname(pattern);
  return (isPattern(parent) ? glob(parent) : [parent])
    .flatMap((directory) =>
      namesIn(directory)
        .filter((entry) => matcher.test(entry))
        .map((entry) => path.join(directory, entry)),
    )
    .sort();
}

/** A directory that may not be read is an error, because it could hold an access rule. */
function namesIn(directory: string): string[] {
  try {
    return fs.readdirSync(directory);
  } catch (error) {
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR') return [];
    throw error;
  }
}
